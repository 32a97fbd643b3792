import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { input, moduleWith, sandbox, shop, stackFrame } from './sandbox.js';

describe('amends run', () => {
  test('prints plain lines in a pipe, and exits with 0 although the module holds a timer', async () => {
    const { amends, dir } = sandbox();
    const { code, stdout, stderr } = await amends(['run', shop, ...input({ sku: 'book' }), '--id', 'o-1']);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(/reserve running[^]*reserve succeeded[^]*charge running[^]*charge succeeded/);
    expect(stdout).toMatch(/Run o-1 of order v1: committed in .*\n +kept +reserve, charge\n +output +{"paid":12}\n$/);
    expect(stdout).not.toContain('\u001b');
    expect(existsSync(join(dir, '.amends', 'log'))).toBe(true);
  });

  test('exits with 1 when the run aborts, and escapes what the user wrote', async () => {
    const { code, stdout } = await sandbox().amends(['run', shop, ...input({ sku: '\u001b[2J', card: 'declined' })]);
    expect(code).toBe(1);
    expect(stdout).toMatch(/charge refused[^]*reserve undone[^]*aborted in/);
    expect(stdout).toContain('no money for \\u001b[2J');
    expect(stdout).not.toContain('\u001b');
  });

  test('exits with 3 when the run turns stuck, and again when it is repeated', async () => {
    const { amends } = sandbox();
    const command = ['run', shop, ...input({ sku: 'book', card: 'silent' }), '--id', 'o-1', '--json'];
    for (const { code, stdout } of [await amends(command), await amends(command)]) {
      expect(code).toBe(3);
      expect(JSON.parse(stdout)).toMatchObject({
        id: 'o-1',
        status: 'stuck',
        reason: expect.stringContaining('charge'),
      });
    }
  });

  test('with --json, keeps what handlers print off standard output', async () => {
    const { stdout, stderr } = await sandbox().amends(['run', shop, ...input({ sku: 'book' }), '--json']);
    expect(JSON.parse(stdout)).toEqual({
      id: expect.any(String),
      status: 'committed',
      output: { paid: 12 },
      kept: { reserve: { price: 12 }, charge: { paid: 12 } },
      value: 1,
      startedAt: expect.stringMatching(/Z$/),
      endedAt: expect.stringMatching(/Z$/),
    });
    expect(stderr).toContain('the handler is reserving');
  });

  test('gives the existing run for the same id and input, and refuses another input', async () => {
    const { amends } = sandbox();
    const run = (sku: string) => amends(['run', shop, ...input({ sku }), '--id', 'o-1', '--json']);
    const first = await run('book');
    expect(await run('book')).toEqual({ code: 0, stdout: first.stdout, stderr: '' });
    expect(await run('pen')).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('o-1') });
  });

  test('reads input from a file or standard input, and needs none where the schema needs none', async () => {
    const { json, write } = sandbox();
    const utf16 = Buffer.from('\uFEFF{"name":"Zoë"}\r\n', 'utf16le');
    const echo = ['run', shop, 'echo', '--input'];
    expect((await json([...echo, `@${write('in.json', utf16)}`])).output).toEqual({ name: 'Zoë' });
    expect((await json([...echo, '-'], { stdin: utf16 })).output).toEqual({ name: 'Zoë' });
    expect(await json(['run', shop, 'echo'])).toMatchObject({ status: 'committed', output: null });
  });

  test('does not cut a large result that is read slowly', async () => {
    const { launch } = sandbox();
    const text = 'x'.repeat(1_000_000);
    const run = launch(['run', shop, 'echo', '--input', '-', '--json'], { stdin: JSON.stringify(text) });
    run.child.stdout.on('data', () => {
      run.child.stdout.pause();
      setTimeout(() => run.child.stdout.resume(), 10);
    });
    expect(JSON.parse((await run.ended).stdout).output).toBe(text);
  });

  test('finishes the run when its reader leaves', async () => {
    const { launch, write } = sandbox();
    const run = launch(['run', shop, ...input({ sku: 'book', holdFor: 'go' })]);
    await run.prints('reserving');
    await once(run.child.stdout.destroy(), 'close');
    write('go');
    expect(await run.ended).toMatchObject({ code: 0, stderr: '' });
  });

  test('drains at SIGINT, and the same command carries the run on', async () => {
    const { amends, launch, write } = sandbox();
    const command = ['run', shop, ...input({ sku: 'book', holdFor: 'go' }), '--id', 'o-1'];
    const run = launch(command);
    await run.prints('reserving');
    run.child.kill('SIGINT');
    await run.prints('SIGINT');
    write('go');
    expect(await run.ended).toMatchObject({ code: 130, stderr: expect.stringContaining('--id o-1') });

    const resumed = await amends(command);
    expect(resumed.code).toBe(0);
    expect(resumed.stdout).not.toContain('reserving');
  });

  test('says why a run that it carries on is waiting', async () => {
    const { launch } = sandbox();
    const first = launch(['run', shop, 'later', '--id', 'l-1']);
    await first.prints('waits for its window');
    expect((await first.stop('SIGTERM')).code).toBe(143);
    const second = launch(['run', shop, 'later', '--id', 'l-1']);
    await second.prints('The run is waiting');
    expect(second.output.stderr).toContain('window');
  });

  test('exits with 2, not the 1 of an abort, when a handler crashes the process', async () => {
    const { amends, write } = sandbox();
    const crash = `() => new Promise(() => void Promise.reject(new Error('stray')))`;
    const { code, stderr } = await amends([
      'run',
      write('crash.ts', moduleWith(`export default flow('a', ${crash});`)),
    ]);
    expect(code).toBe(2);
    expect(stderr).toMatch(/stray[^]*crash\.ts:5/);
    expect(stderr).not.toMatch(stackFrame);
  });

  test('picks among several workflows by name, and takes the highest version', async () => {
    const { amends, json, write } = sandbox();
    write('many.ts', moduleWith(`export const a = flow('a');\nexport const bs = [flow('b', () => 2, 2), flow('b')];`));
    expect((await json(['run', 'many.ts', 'b'])).output).toBe(2);
    expect(await amends(['run', 'many.ts'])).toMatchObject({
      code: 2,
      stderr: 'amends: many.ts exports several workflows: a, b. Name one, as in: amends run many.ts a\n',
    });
  });
});

describe('a mistake exits with 2 and a message, never a stack trace', () => {
  test.each([
    [[], 'Usage: amends'],
    [['rnu'], 'Did you mean run?'],
    [['run'], "missing required argument 'module'"],
    [['run', shop, '--inptu', '{}'], 'Did you mean --input?'],
    [['run', 'nowhere.ts'], 'nowhere.ts: there is no such file'],
    [['run', shop.replace(/\.ts$/, '')], 'Did you mean "shop.ts"?'],
    [['run', shop, '{"sku":"book"}'], 'put --input before'],
    [['--json', 'list'], 'Options follow the command'],
    [['start', 'order', '--id-field', 'sku'], 'needs --each'],
    [['start', 'order', '--each', '-', '--input', '1'], 'cannot be used with'],
    [['run', '.'], 'it is a folder'],
    [['run', shop, 'ordre'], 'no workflow "ordre". It exports: order, echo, later. Did you mean "order"?'],
    [['run', shop], 'sku'],
    [['run', shop, ...input({ sku: 7 })], 'sku'],
    [['run', shop, '--input', '{"sku": }'], 'line 1, column 9'],
    [['run', shop, 'echo', '--id', ''], 'id'],
    [['run', shop, '--concurrency', 'many'], 'whole number'],
    [['run', shop, 'echo', '--data-dir', shop], 'shop.ts'],
    [['worker', shop], 'needs --redis'],
    [['list', '--status', 'comitted'], 'Did you mean "committed"?'],
    [['start', 'order'], 'amends serve'],
  ])('amends %j', async (args, message) => {
    const { code, stdout, stderr } = await sandbox().amends(args);
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
    expect(stderr).toContain(message);
    expect(stderr).not.toMatch(stackFrame);
  });

  test.each([0, 1, 3])('a handler that exits with %i does not pass for an ending', async (exitCode) => {
    const { amends, write } = sandbox();
    const module = write('exits.ts', moduleWith(`export default flow('exits', () => process.exit(${exitCode}));`));
    const { code, stderr } = await amends(['run', module]);
    expect(code).toBe(2);
    expect(stderr).toContain(`called process.exit(${exitCode})`);
  });

  test("a mistyped variable is named, and one of the user's own is not", async () => {
    const { stderr } = await sandbox().amends(['list'], { env: { AMENDS_DATADIR: 'here', AMENDS_SHOP_KEY: 'k' } });
    expect(stderr).toContain(
      'AMENDS_DATADIR is not a variable of amends, and is ignored. Did you mean "AMENDS_DATA_DIR"?',
    );
    expect(stderr).not.toContain('AMENDS_SHOP_KEY');
  });

  test('a malformed Redis URL is not repeated, since it may hold a password', async () => {
    const { code, stderr } = await sandbox().amends(['list'], { env: { AMENDS_REDIS: 'redis//:hunter2@nowhere' } });
    expect(code).toBe(2);
    expect(stderr).toContain('must be a URL');
    expect(stderr).not.toContain('hunter2');
  });
});

test.each([
  ['--help', /Exit codes/],
  ['--version', /^\d+\.\d+\.\d+/],
])('amends %s exits with 0', async (flag, output) => {
  expect(await sandbox().amends([flag])).toMatchObject({ code: 0, stdout: expect.stringMatching(output) });
});
