import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { basename, dirname } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { describeWithMariadb, startMariadb } from '../support/mariadb.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { compile } from './compile.js';
import { frames, sources } from './manual.js';
import { holdsShown } from './output.js';
import { pages, parsePage } from './pages.js';
import { makeProject, type Surroundings } from './project.js';
import { CODE, folderOf, sourcesOf, textOf, type Source } from './sources.js';

/** A page of mistakes, which goes through the same compiler as the manual. */
const planted = sourcesOf(
  await parsePage(
    'planted.md',
    [
      "```ts\nimport { openEngine } from 'amends';\nawait openEngine({ workflows: [], dataFolder: '.' });\n```",
      "```ts\nimport 'amends';\nimport { Coordinator } from 'amends/dist/src/engine/coordinator/coordinator.js';\n```",
      '```js\nengine.close();\n```',
      "```ts\nconst engine = JSON.parse('{}');\nengine.anything();\n```",
      "```ts\n// @ts-expect-error\nconst count: number = 'one';\n```",
      "# Framed\n```ts\nimport 'amends';\n\nstep.pivot('pay', { run: ({ input }) => input.cost });\n```",
    ].join('\n'),
  ),
  [
    {
      name: 'planted.ts',
      text: "import type { StepBuilder } from 'amends';\n(step: StepBuilder<{ price: number }>) => {\n// sample: framed\n};",
    },
  ],
);

let project: ReturnType<typeof makeProject>;
let problems: Map<Source, string[]>;

beforeAll(() => {
  project = makeProject([...sources, ...planted]);
  problems = compile(project.folder, [...sources, ...planted]);
}, 120_000);
afterAll(() => project.remove());

describe('the compiler', () => {
  test('accepts every sample', () => {
    expect([...new Set(sources.flatMap((source) => problems.get(source)))]).toEqual([]);
  });

  test('is given every line of code in the manual', () => {
    const compiled = new Set(sources.flatMap(({ lines }) => lines.map(({ origin }) => origin)));
    const notCode = ['sh', 'powershell', 'text', 'sql', 'json', 'jsonl', 'yaml'];
    const missed = pages.flatMap(({ path, blocks }) =>
      blocks
        .filter(({ lang }) => !notCode.includes(lang))
        .flatMap(({ code, line }) => code.split('\n').map((_, place) => `${path}:${line + place}`))
        .filter((origin) => !compiled.has(origin)),
    );
    expect(missed, `Code is marked ${CODE.join(' or ')}, and anything else ${notCode.join(', ')}`).toEqual([]);
    expect(new Set(sources.map(({ path }) => path)).size, 'Two samples of a page have one name').toBe(sources.length);
    expect(frames.map(({ name }) => name.split('.')[0]).filter((name) => !pages.map(folderOf).includes(name))).toEqual(
      [],
    );
  });

  test('names the page and the line of a mistake, and of whatever would hide one', () => {
    expect(planted.flatMap((source) => problems.get(source))).toEqual([
      expect.stringMatching(/^planted.md:24: Property 'cost' does not exist/),
      expect.stringMatching(/^planted.md:3: .*'dataFolder' does not exist/),
      expect.stringMatching(/^planted.md:7: Cannot find module/),
      "planted.md:10: Cannot find name 'engine'.",
      expect.stringMatching(/^planted.md:13: "engine" is untyped/),
      'planted.md:17: @ts-expect-error turns the check off.',
    ]);
  });
});

async function run(source: Source, surroundings?: Surroundings) {
  const script = `../${source.path.replace(/\.ts$/, '.js')}`;
  // A folder of its own, for its `.amends`.
  const { code, output } = await project.shell(`node ${script}`, `in-${basename(source.path)}`, surroundings);
  expect(code, output).toBe(0);
  for (const { code: shown } of source.prints) {
    expect(holdsShown(output, shown), `The manual shows:\n${shown}\n\nIt printed:\n${output}`).toBe(true);
  }
}

const programs = sources.filter(({ kind }) => kind === 'program');
const needsServers = (source: Source) => /process\.env\.PRIVATE_/.test(textOf(source));

describe('with no server', () => {
  test.for(programs.filter((source) => !needsServers(source)))('$path runs', (source) => run(source));

  test('a sample is stopped before it reaches a server that it was not given', async () => {
    let connections = 0;
    const server = createServer((socket) => socket.end(String(++connections))).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const { port } = server.address() as AddressInfo;
    const call = `node -e "require('net').connect(${port}, '127.0.0.1').pipe(process.stdout)"`;
    expect(await project.shell(call, 'planted')).toEqual({
      code: 1,
      output: expect.stringContaining('no test started'),
    });
    expect(await project.shell(call, 'planted', { ports: [port] })).toEqual({ code: 0, output: '1' });
  });

  test('every file is used by a command or another sample of its page', () => {
    const unused = pages.flatMap((page) => {
      const own = sources.filter(({ path }) => dirname(path) === folderOf(page));
      const files = own.filter(({ kind, lines }) => kind === 'file' && lines[0].origin.startsWith(page.path));
      const commands = page.blocks.filter(({ lang }) => lang === 'sh').map(({ code }) => code);
      const usersOf = (file: Source) => [...commands, ...own.filter((other) => other !== file).map(textOf)];
      return files.filter((file) => !usersOf(file).some((text) => text.includes(basename(file.path))));
    });
    expect(unused.map(({ path }) => path)).toEqual([]);
  });
});

describeWithRedis('with Redis', () =>
  describeWithPostgres('PostgreSQL', () =>
    describeWithMariadb('and MariaDB', () => {
      const startAll = () =>
        Promise.all([startRedis(), startPostgres({ max_prepared_transactions: 10 }), startMariadb()]);
      let servers: Awaited<ReturnType<typeof startAll>>;
      beforeAll(async () => {
        servers = await startAll();
        return () => Promise.all(servers.map((server) => server.close()));
      });

      test.for(programs.filter(needsServers))('$path runs', async (source) => {
        const [redis, postgres, mariadb] = servers;
        await redis.flush();
        const env = {
          PRIVATE_REDIS: redis.url,
          PRIVATE_POSTGRES: await postgres.newDatabase(),
          PRIVATE_MYSQL: await mariadb.newDatabase(),
        };
        await run(source, { env, ports: servers.map(({ port }) => port) });
      });
    }),
  ),
);
