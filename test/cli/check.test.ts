import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { moduleWith, sandbox, shop, stackFrame } from './sandbox.js';

const unsafe = moduleWith(`export default amends.defineWorkflow({
  name: 'unsafe',
  input: z.unknown(),
  plan: (step) => amends.sequence(step.pivot('charge', { run() {} }), step.read('reserve', { run() {} })),
});`);

const example = (name: string) => fileURLToPath(new URL(`../../workflows/${name}.ts`, import.meta.url));

describe('amends check', () => {
  test('prints each plan as a tree, and stores nothing', async () => {
    const { amends, dir } = sandbox();
    const { code, stdout } = await amends(['check', shop]);
    expect(code).toBe(0);
    expect(stdout).toContain('sequence\n├─ reserve (compensatable)\n└─ charge (pivot; needs reserve)\n');
    expect(stdout.match(/^\w+(?= v1 in .*: safe$)/gm)).toEqual(['order', 'echo', 'later']);
    expect(readdirSync(dir)).toEqual([]);
  });

  test('lists the ways in which the examples end', async () => {
    const { stdout } = await sandbox().amends(['check', example('order'), example('trip')]);
    expect(stdout).toContain(
      [
        '2 ways to commit:',
        '  nothing fails: keeps reserve, charge, courier',
        '  courier fails: keeps reserve, charge, post',
        '3 ways to abort:',
        '  reserve fails: undoes nothing',
        '  charge fails: undoes reserve',
        '  cancelled, or past a deadline: undoes reserve',
        '2 ways to get stuck:',
        '  charge is in doubt until its resolve answers: holds reserve',
      ].join('\n'),
    );
    expect(stdout).toContain('\n6 ways to commit:\n');
  });

  test('says that an each is taken to have two items', async () => {
    const { amends, write } = sandbox();
    const source = moduleWith(`export default amends.defineWorkflow({
  name: 'batch',
  input: z.unknown(),
  plan: (step) => step.each('all', { over: () => [], plan: () => step.retriable('mail', { run() {} }) }),
});`);
    const { stdout } = await amends(['check', write('batch.ts', source)]);
    expect(stdout).toContain('two items, [0] and [1].\n1 way to commit:\n  nothing fails: keeps mail[0], mail[1]\n');
  });

  test('says what is dead in a graph, and when it stops short', async () => {
    const { amends, write } = sandbox();
    const source = moduleWith(`const define = (name, plan) => amends.defineWorkflow({ name, input: z.unknown(), plan });
const read = (step, name) => step.read(name, { run() {} });
export const dead = define('dead', (step) =>
  amends.graph({ steps: { a: read(step, 'a'), b: read(step, 'b') }, when: { b: () => false }, accept: ['SN', 'FS'] }));
export const wide = define('wide', (step) =>
  amends.sequence(...Array.from({ length: 30 }, (_, index) => amends.optional(read(step, 's' + index)))));`);
    const { code, stdout } = await amends(['check', write('plans.ts', source)]);
    expect(code).toBe(0);
    expect(stdout).toContain(
      'In the graph of a, b:\n  "b" can never start\n  the acceptable state FS can never be reached\n',
    );
    expect(stdout).toMatch(/At least \d+ ways to commit:[^]*this list is not complete/);
  });

  test('with --mermaid, prints one flowchart in which no name is syntax', async () => {
    const { amends, write } = sandbox();
    const source = moduleWith(`export default amends.defineWorkflow({
  name: 'a"]',
  input: z.unknown(),
  plan: (step) => amends.sequence(
    step.read('end', { run() {} }),
    amends.firstOf(step.pivot('<b>#é', { run() {} }), step.retriable('direction LR', { run() {} })),
  ),
});`);
    const { stdout } = await amends(['check', '--mermaid', write('odd.ts', source)]);
    expect(stdout.split('\n').map((line) => line.trim())).toEqual([
      'flowchart TB',
      'subgraph n0 ["a#34;#93; v1"]',
      'direction TB',
      'n1("end<br>read")',
      'subgraph n2 ["firstOf"]',
      'direction TB',
      'n3[["#60;b#62;#35;é<br>pivot"]]',
      'n4[["direction#32;LR<br>retriable"]]',
      'n3 -. fails .-> n4',
      'end',
      'n1 --> n2',
      'end',
      '',
    ]);
  });

  test('tells the story of an unsafe plan, and goes on to the next module', async () => {
    const { amends, write } = sandbox();
    const { code, stdout, stderr } = await amends(['check', write('unsafe.ts', unsafe), shop]);
    expect(code).toBe(2);
    expect(stderr).toMatch(/unsafe\.ts: UnsafePlanError: .*"charge" cannot be undone/);
    expect(stderr).not.toMatch(stackFrame);
    expect(stdout).toContain('order v1');
  });

  test('with --json, reports on each module', async () => {
    const { json, write } = sandbox();
    write('one.ts', moduleWith(`console.log('loading');\nexport default flow('one');`));
    expect(await json(['check', 'one.ts', write('unsafe.ts', unsafe)])).toEqual([
      {
        module: 'one.ts',
        workflows: [
          {
            name: 'one',
            version: 1,
            plan: { kind: 'read', name: 'only', members: [] },
            endings: [
              { status: 'committed', failed: [], kept: [], undone: [] },
              { status: 'aborted', failed: ['only'], kept: [], undone: [] },
              { status: 'aborted', failed: [], kept: [], undone: [], cancelled: true },
            ],
            complete: true,
            graphs: [],
          },
        ],
      },
      { module: 'unsafe.ts', error: { name: 'UnsafePlanError', message: expect.stringContaining('"charge"') } },
    ]);
  });
});

describe('loading a module', () => {
  const plain = `defineWorkflow({ name: 'a', input: z.unknown(), plan: (step) => step.read('only', { run() {} }) })`;
  const imports = `import { defineWorkflow } from 'amends';\nimport { z } from 'zod';\n`;
  const requires = `const { defineWorkflow } = require('amends');\nconst { z } = require('zod');\n`;

  test.each([
    ['named.mjs', `${imports}export const a = ${plain};`],
    ['twice.ts', `${imports}export const a = ${plain};\nexport default [a];\nexport const other = 7;`],
    ['awaits.ts', `${imports}export default await Promise.resolve(${plain});`],
    ['with space #1.ts', `${imports}export default ${plain};`],
    ['whole.cjs', `${requires}module.exports = ${plain};`],
    ['named.cjs', `${requires}exports.a = ${plain};`],
  ])('finds the one workflow of %s', async (name, source) => {
    const { json, write } = sandbox();
    expect(await json(['check', write(name, source)])).toMatchObject([{ workflows: [{ name: 'a' }] }]);
  });

  test.each([
    ['exports nothing', 'export const a = 1;', /bad\.ts exports no workflow/],
    ['throws', `const a: any = undefined;\n\na.b();`, /TypeError: .* \(in \S*bad\.ts:3\)/],
    ['does not parse', 'const a = 1;\nconst = ;', /Unexpected token \(in \S*bad\.ts:2\)/],
    ['imports what is missing', `import './gone.js';`, /Cannot find module '\.\/gone\.js', imported by .*bad\.ts/],
    [
      'throws in a call',
      `function f() {\n  throw new Error('no URL');\n}\nf();`,
      /no URL \(in \S*bad\.ts:2, from \S*bad\.ts:4\)/,
    ],
    ['misspells an import', `import { sequense } from 'amends';\nsequense();`, /: sequense is not a function/],
    [
      'drops a promise',
      `Promise.reject(new Error('lost'));\nawait new Promise((go) => setTimeout(go, 5000));`,
      /lost \(in \S*bad\.ts:1\)/,
    ],
    ['is UTF-16', Buffer.from('\uFEFFexport {};', 'utf16le'), /Save it as UTF-8/],
    ['exits', 'process.exit();', /called process\.exit\(0\)/],
    ['never finishes loading', 'await new Promise(() => {});', /never settle/],
  ])('says where, and only that, when it %s', async (_what, source, message) => {
    const { amends, write } = sandbox();
    const { code, stderr } = await amends(['check', write('bad.ts', source)]);
    expect(code).toBe(2);
    expect(stderr).toMatch(message);
    expect(stderr).not.toMatch(/node_modules|node:internal|dist\/src/);
    expect(stderr).not.toMatch(stackFrame);
  });
});
