import { Option } from 'commander';
import { systemClock } from '../../clock.js';
import { checkConstantInput } from '../../engine/schedules/check.js';
import { scheduleOf } from '../../plan/schedule.js';
import { definitionOf, type Definition } from '../../plan/workflow.js';
import { errorInfo } from '../../values/error-info.js';
import type { AddCommand } from '../command.js';
import { exitCodes } from '../exit-codes.js';
import { explainFailure } from '../explain-failure.js';
import { loadModule } from '../load-workflows.js';
import { ModuleError } from '../module-error.js';
import { jsonOption, type JsonFlag } from '../options.js';
import { renderAssumptions, renderEndings, renderGraphFindings } from '../render/endings.js';
import { renderMermaid } from '../render/mermaid.js';
import type { Paint } from '../render/paint.js';
import { planAsData, renderWorkflow } from '../render/plan.js';
import { renderSchedule, scheduleAsData } from '../render/schedule.js';

export const addCheck: AddCommand = (program, { terminal, setExitCode }) => {
  program
    .command('check')
    .description('check that each plan is safe, and list every way that it can end')
    .argument('<modules...>', 'files that export workflows')
    .addOption(new Option('--mermaid', 'draw the plans as a Mermaid flowchart').conflicts('json'))
    .addOption(jsonOption())
    .action(async (modules: string[], flags: JsonFlag & { mermaid?: boolean }) => {
      const report: object[] = [];
      const toDraw: Definition[] = [];
      for (const module of modules) {
        try {
          const loaded = await loadModule(module);
          const definitions = loaded.workflows.map(definitionOf);
          const schedules = loaded.schedules.map(scheduleOf);
          for (const schedule of schedules) await checkConstantInput(schedule);
          const now = systemClock.now();
          if (flags.json) {
            const ticking = schedules.length > 0 && { schedules: schedules.map((one) => scheduleAsData(one, now)) };
            report.push({ module, workflows: await Promise.all(definitions.map(asData)), ...ticking });
          } else if (flags.mermaid) toDraw.push(...definitions);
          else {
            for (const one of definitions) terminal.out.print(await asText(one, module, terminal.out.paint));
            for (const one of schedules) terminal.out.print(renderSchedule(one, now, terminal.out.paint));
          }
        } catch (error) {
          // One bad module should not hide what is wrong with the next.
          terminal.note(explainFailure(error));
          setExitCode(exitCodes.error);
          const cause = error instanceof ModuleError ? error.cause : error;
          const { name, message } = errorInfo(cause);
          report.push({ module, error: { name, message } });
        }
      }
      if (flags.json) terminal.printJson(report);
      else if (toDraw.length > 0) terminal.out.print(renderMermaid(toDraw));
    });
};

async function analyse(definition: Definition) {
  const { findEndings } = await import('../../checker/endings.js');
  const { examineGraphs } = await import('../../checker/graphs.js');
  return { ...findEndings(definition), graphs: examineGraphs(definition) };
}

async function asData(definition: Definition): Promise<object> {
  const { name, version, shape } = definition;
  return { name, version, plan: planAsData(shape), ...(await analyse(definition)) };
}

async function asText(definition: Definition, module: string, paint: Paint): Promise<string[]> {
  const analysis = await analyse(definition);
  return [
    ...renderWorkflow(definition, module, paint),
    ...renderAssumptions(definition.shape, paint),
    ...renderEndings(analysis, paint),
    ...renderGraphFindings(analysis.graphs, paint),
    '',
  ];
}
