import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, test, vi } from 'vitest';
import { startRelay } from '../storage/relay.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';

const slow = { timeout: 120_000 };
const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 100 });

describeWithPostgres('a leader whose event loop is blocked by a handler', () => {
  let postgres;
  let logs = 0;
  beforeAll(async () => void (postgres = await startPostgres()));
  afterAll(() => postgres?.close());

  /** A leader that has just begun to block, and its standby. */
  async function blocked({ onTestFinished }, timeout) {
    const prefix = `log${++logs}`;
    const folder = mkdtempSync(join(tmpdir(), 'amends-test-'));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    const release = join(folder, 'release');
    const link = await startRelay(postgres.url);
    onTestFinished(() => link.close());
    const launch = (options) => {
      const args = [
        join(import.meta.dirname, 'blocking-engine.js'),
        JSON.stringify({ prefix, timeout, release, ...options }),
      ];
      const child = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'inherit'] });
      onTestFinished(() => void child.kill('SIGKILL'));
      const party = { child, said: '', says: (text) => until(() => party.said.includes(text)) };
      child.stdout.on('data', (chunk) => (party.said += chunk));
      return party;
    };
    const leader = launch({ log: `${link.url}?application_name=${prefix}`, starts: true });
    await leader.says('Leading');
    const standby = launch({ log: postgres.url });
    await standby.says('Standing by');
    leader.child.stdin.write('go\n');
    await leader.says('Attempt 1');
    const beats = async () =>
      Number((await postgres.query(`select beat from amends_logs where name = '${prefix}'`))[0].beat);
    return { leader, standby, link, prefix, beats, release: () => writeFileSync(release, '') };
  }

  test.concurrent('keeps its lead within the timeout, though its connections break', slow, async (context) => {
    const { leader, standby, prefix, beats, release } = await blocked(context, '5m');
    const first = await beats();
    await until(async () => (await beats()) > first + 3);
    // All but the newest, which is the thread's.
    await postgres.query(`
      select pg_terminate_backend(pid) from (
        select pid from pg_stat_activity where application_name = '${prefix}' order by backend_start desc offset 1
      ) as older`);
    // At four a second, more than it gets for code that is no handler, and longer than an outage may last.
    await until(async () => (await beats()) > first + 48 || standby.said.includes('Leading'));
    release();
    await leader.says('Result committed');
    context.expect(leader.said.match(/Attempt \d|stepped down/g)).toEqual(['Attempt 1']);
    context.expect(standby.said).not.toContain('Leading');
  });

  test.concurrent('loses it if it stays blocked past the timeout', slow, async (context) => {
    const { standby } = await blocked(context, '1s');
    await standby.says('Result committed');
    context.expect(standby.said).toContain('Attempt 2');
  });

  test.concurrent.for(['frozen', 'killed', 'cut off'])('loses it when it is %s', slow, async (fault, context) => {
    const { leader, standby, link, beats } = await blocked(context, '1h');
    const first = await beats();
    await until(async () => (await beats()) > first + 3);
    if (fault === 'cut off') link.silent = true;
    else leader.child.kill(fault === 'frozen' ? 'SIGSTOP' : 'SIGKILL');
    await standby.says('Result committed');
    context.expect(standby.said).toContain('Attempt 2');
  });
});
