import { AmendsError } from '../../errors.js';
import { describeValue } from '../../plan/node.js';
import { isSchedule, scheduleOf, type ScheduleDefinition } from '../../plan/schedule.js';
import { definitionOf } from '../../plan/workflow.js';
import type { Catalog } from '../../plan/catalog.js';
import { checkGiven } from '../../worker/validate.js';

const refuse = (message: string) => new AmendsError('InvalidOptionError', message);

/** Refuses now what would otherwise go wrong at the first tick, with nobody watching. */
export async function checkSchedules(schedules: unknown, catalog: Catalog): Promise<ScheduleDefinition[]> {
  if (!Array.isArray(schedules)) throw refuse(`"schedules" must be a list, but it is ${describeValue(schedules)}.`);
  const byName = new Map<string, ScheduleDefinition>();
  for (const [index, schedule] of schedules.entries()) {
    if (!isSchedule(schedule)) {
      throw refuse(`schedules[${index}] must come from defineSchedule(), but it is ${describeValue(schedule)}.`);
    }
    const definition = scheduleOf(schedule);
    const { name, workflow } = definition;
    if ((byName.get(name) ?? definition) !== definition) throw refuse(`Two schedules are named "${name}". Rename one.`);
    if (!catalog.find(workflow.name, workflow.version)) {
      throw refuse(
        `Schedule "${name}" starts version ${workflow.version} of workflow "${workflow.name}", ` +
          'which is not loaded. Add it to "workflows".',
      );
    }
    await checkConstantInput(definition);
    byName.set(name, definition);
  }
  return [...byName.values()];
}

export async function checkConstantInput({ name, workflow, input }: ScheduleDefinition): Promise<void> {
  const { input: schema, values } = definitionOf(workflow);
  if (typeof input !== 'function') await checkGiven(schema, input, `The input of schedule "${name}"`, values.types);
}
