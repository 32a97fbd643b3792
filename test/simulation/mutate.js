// npm run mutate: shows that the simulator can fail. Each break is made in a copy of dist/, and CI's seeds must catch it.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import ts from 'typescript';
import { BREAKS } from './breaks.js';
import { CI_HISTORIES, CI_HISTORIES_OF, CI_RUNS } from './size.js';

const root = join(import.meta.dirname, '../..');
const copy = mkdtempSync(join(tmpdir(), 'amends-mutate-'));
process.on('exit', () => rmSync(copy, { recursive: true, force: true }));
for (const part of ['dist', 'test/simulation', 'package.json'])
  cpSync(join(root, part), join(copy, part), { recursive: true });
symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');

/** The first failure that CI's seeds report. A crash of the simulator itself does not count. */
function soak(policy) {
  const command = policy
    ? [
        'test/simulation/isolation/soak.js',
        `--policy=${policy}`,
        `--histories=${CI_HISTORIES_OF[policy] ?? CI_HISTORIES}`,
      ]
    : ['test/simulation/soak.js', `--runs=${CI_RUNS}`];
  const { stdout, status } = spawnSync(process.execPath, command, { cwd: copy, encoding: 'utf8' });
  return { holds: status === 0, failure: /^Seed \d+ fails\..*/m.exec(stdout)?.[0] };
}

const chosen = BREAKS.filter(([name, , , , policy = '']) => `${name} ${policy}`.includes(process.argv[2] ?? ''));
for (const policy of new Set(chosen.map(([, , , , policy]) => policy))) {
  if (soak(policy).holds) continue;
  console.error(`The simulator fails with no break made. Run \`npm run ${policy ? 'soak:isolation' : 'soak'}\`.`);
  process.exit(1);
}

const compilerOptions = { target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.ESNext };
let caught = 0;
for (const [name, file, sound, broken, policy] of chosen) {
  const parts = readFileSync(join(root, file), 'utf8').split(sound);
  if (parts.length !== 2) throw new Error(`"${name}" no longer fits ${file}.`);
  const built = join(copy, 'dist', file.replace(/\.ts$/, '.js'));
  const original = readFileSync(built);
  writeFileSync(built, ts.transpileModule(parts.join(broken), { compilerOptions }).outputText);
  const { failure } = soak(policy);
  writeFileSync(built, original);
  if (failure) caught++;
  console.log(`${failure ? 'caught' : 'MISSED'}  ${name}${failure ? `\n        ${failure.slice(0, 160)}` : ''}`);
}
console.log(`${caught} of ${chosen.length} breaks caught.`);
process.exitCode = caught === chosen.length ? 0 : 1;
