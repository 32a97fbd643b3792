import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { LogLines } from '../../src/cli/log-lines.js';
import { unpainted } from '../../src/cli/render/paint.js';
import { moduleWith, sandbox } from '../cli/sandbox.js';
import { tempFolder } from '../support/engines.js';

const jsonLines = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

function application(role, folder) {
  const program = fileURLToPath(new URL('fixtures/engine.js', import.meta.url));
  const { stdout, stderr, signal } = spawnSync(process.execPath, [program, role, folder], {
    encoding: 'utf8',
    timeout: 25_000,
  });
  return { lines: jsonLines(stdout), stderr, signal };
}

test('with no logger and no SDK, the library prints nothing and loads no telemetry package', () => {
  expect(application('plain', tempFolder())).toEqual({
    lines: [{ status: 'committed', loaded: [] }],
    stderr: '',
    signal: null,
  });
});

test('a trace goes on after SIGKILL, and shows the attempt that was lost', () => {
  const folder = tempFolder();
  const killed = application('die', folder);
  expect(killed).toMatchObject({ signal: 'SIGKILL', lines: [{ name: 'start job' }] });
  const [id, parent] = [expect.any(String), killed.lines[0].id];
  expect(application('recover', folder).lines).toEqual([
    { name: 'run work', id, parent, error: 'TaskLostError' },
    { name: 'run work', id, parent },
    { name: 'workflow job', id, parent },
  ]);
});

test('amends serve counts a run, and its standard error is JSON lines with run and step', async () => {
  const box = sandbox();
  const module = moduleWith(`export default flow('talk', ({ log }: any) => log.info({ big: 1n, level: 0 }, 'Hello'));`);
  const server = await box.daemon(['serve', box.write('talk.ts', module)], {
    env: { AMENDS_LOG_LEVEL: 'debug', AMENDS_PORT: '0' },
  });
  const [url] = /http:\/\/[\d.:]+/.exec(server.output.stdout);
  const body = JSON.stringify({ workflow: 'talk', id: 'r\u009b', input: 1 });
  await fetch(`${url}/api/runs`, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
  await server.prints('Run committed');
  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(metrics).toContain('amends_runs_ended_total{workflow="talk",outcome="committed"} 1\n');
  const { stderr } = await server.stop('SIGTERM');

  const run = { runId: 'r\u009b', workflow: 'talk', time: expect.stringMatching(/Z$/) };
  expect(stderr).not.toContain('\u009b');
  expect(jsonLines(stderr)).toMatchObject([
    { level: 'info', msg: expect.stringContaining(url) },
    { ...run, level: 'debug', msg: 'Run started' },
    { ...run, level: 'info', msg: 'Hello', step: 'only', attempt: 1, big: '1' },
    { ...run, level: 'debug', msg: 'Attempt succeeded', step: 'only' },
    { ...run, level: 'info', msg: 'Run committed' },
    { level: 'warn', msg: expect.stringContaining('SIGTERM') },
  ]);
});

test('amends run sends the spans that a preloaded SDK has batched, and shows what a handler logs', async () => {
  const box = sandbox();
  const module = box.write('talk.ts', moduleWith(`export default flow('talk', ({ log }: any) => log.info('Hello'));`));
  const env = { NODE_OPTIONS: `--import ${new URL('fixtures/batching-sdk.js', import.meta.url).href}` };
  const { code, stderr } = await box.amends(['run', module], { env });
  expect(code).toBe(0);
  expect(stderr.trimEnd().split('\n')).toEqual([
    expect.stringMatching(/ INFO {2}Hello runId=\S+ workflow=talk step=only .* trace_id=\w{32} /),
    'exported: run only, start talk, workflow talk',
  ]);
});

function onTerminal(flags) {
  const written = [];
  const stream = { writableLength: 0, write: (text) => written.push(text.replace(/^\S+ /, '')) };
  return { written, stream, log: new LogLines({ stream, paint: unpainted, interactive: true }, flags) };
}

test("on a terminal a line is text, in which a user's text stays text", () => {
  const { log, written } = onTerminal({ logLevel: 'warn' });
  log.info({}, 'Unwanted');
  const error = { name: 'Error', message: 'a\nb', stack: 'at', cause: { name: 'Cause', message: 'c' } };
  log.warn({ step: 'hold[0]', runId: 'x step=y', 'a\u001b': [1], gone: undefined, error }, 'Hi \u001b[2J');
  expect(written).toEqual([
    String.raw`WARN  Hi \u001b[2J step=hold[0] runId="x step=y" "a\u001b"=[1] error="Error: a\nb; caused by Cause: c"` +
      '\n',
  ]);
});

test('lines that nothing reads are dropped and counted, not hoarded', () => {
  const { log, written, stream } = onTerminal({});
  stream.writableLength = 2 ** 25;
  for (const message of ['One', 'Two']) log.info({}, message);
  stream.writableLength = 0;
  log.info({}, 'Three');
  expect(written).toEqual([expect.stringMatching(/^WARN .* dropped=2\n$/), 'INFO  Three\n']);
});
