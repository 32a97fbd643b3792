import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { openEngine } from 'amends';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { metricsRegistryOf } from '../../src/observability/observers/metrics-registry.js';
import { startRelay } from '../storage/relay.js';
import { tempFolder } from '../support/engines.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { held, script } from '../support/script.js';

const patience = { timeout: 120_000 };
const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 20 });
const waiting = () => script((step) => step.signal('go', { payload: z.any() })).workflow;

describeWithPostgres('an engine with its log in PostgreSQL', () => {
  let shared;
  let logs = 0;
  beforeAll(async () => void (shared = await startPostgres()));
  afterAll(() => shared?.close());

  /** Ways to open engines on one new log. Each says what it has logged. */
  function place({ onTestFinished }, workflow = waiting()) {
    const prefix = `log${++logs}`;
    const over = new AbortController();
    onTestFinished(() => over.abort());
    const begin = (options = {}) => {
      const said = [];
      const note = (_fields, line) => said.push(line);
      const logger = { debug() {}, info: note, warn: note, error: note };
      const all = { workflows: [workflow], log: shared.url, prefix, logger, signal: over.signal, ...options };
      const opening = openEngine(all);
      const settled = opening.catch(() => undefined);
      onTestFinished(async () => (over.abort(), (await settled)?.close({ grace: 0 })));
      return { opening, said, says: (text) => until(() => said.some((line) => line.includes(text))) };
    };
    return { prefix, begin, open: (options) => begin(options).opening };
  }

  async function relayTo({ onTestFinished }) {
    const relay = await startRelay(shared.url);
    onTestFinished(() => relay.close());
    return relay;
  }

  test.concurrent('keeps any id and value, and its runs apart from those of another prefix', async (context) => {
    const { workflow } = script((step) => step.read('echo', { run: ({ input }) => input }));
    const [own, other] = [place(context, workflow), place(context, workflow)];
    const [first, neighbour] = await Promise.all([own.open(), other.open()]);
    const ids = ['\0', '\ud800', '\udc00', '\ufffd', 'a', 'A', "'; --"];
    await Promise.all(ids.map(async (id) => (await first.start(workflow, { id, big: 1n }, { id })).result()));
    await first.close();

    const second = await own.open();
    for (const id of ids) context.expect((await second.run(id).result()).output).toEqual({ id, big: 1n });
    context.expect(await second.list()).toHaveLength(ids.length);
    context.expect(await neighbour.list()).toEqual([]);
  });

  test.concurrent('opens only on becoming the leader, and the wait can be given up', async (context) => {
    const { open, begin } = place(context);
    const leader = await open();
    const { id } = await leader.start('script', 0);
    const giveUp = new AbortController();
    const [quitter, heir] = [begin({ signal: giveUp.signal }), begin()];
    await Promise.all([quitter, heir].map(({ says }) => says('Standing by. Another coordinator is leading')));
    giveUp.abort();
    await context.expect(quitter.opening).rejects.toMatchObject({ name: 'AbortError' });

    await leader.close();
    await context.expect(leader.start('script', 0)).rejects.toMatchObject({ name: 'ClosedError' });
    await context.expect(leader.list()).rejects.toMatchObject({ name: 'ClosedError' });
    const run = (await heir.opening).run(id);
    await run.signal('go');
    context.expect(await run.result()).toMatchObject({ status: 'committed' });
  });

  test.concurrent(
    'that is deposed passes requests on, and leads again when its turn comes',
    patience,
    async (context) => {
      const { expect } = context;
      const { begin } = place(context);
      const link = await relayTo(context);
      const first = begin({ log: link.url });
      const old = await first.opening;
      const metrics = metricsRegistryOf(old).metrics();
      const run = await old.start('script', 0, { id: '\ud800' });
      const result = run.result();
      const second = begin();
      await second.says('Standing by');

      link.silent = true;
      link.cut(false);
      const successor = await second.opening;
      await successor.run(run.id).signal('go', new Date(5));
      await successor.run(run.id).result();
      // Asked while it is cut off, and knows of no successor.
      const [status, started] = [run.status(), old.start('script', 0)];
      link.silent = false;
      link.cut();

      expect(await status).toBe('committed');
      expect(await result).toMatchObject({ status: 'committed', output: new Date(5) });
      expect((await old.list()).length).toBeGreaterThan(0);
      await expect(old.run('nobody').status()).rejects.toMatchObject({ name: 'RunNotFoundError' });
      const waitingRun = await started;
      await expect(waitingRun.result({ signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
        name: 'TimeoutError',
      });
      expect(first.said.join('\n')).toMatch(/has stepped down, and stands by. Another coordinator has taken over/);
      expect(await metrics.text()).toBe('');

      const later = waitingRun.result();
      await successor.close();
      await waitingRun.signal('go');
      expect(await later).toMatchObject({ status: 'committed' });
      expect(await old.list()).toHaveLength(2);
      expect(await metrics.text()).toMatch(/amends_runs_ended_total\{[^}]*committed"\} 1/);
      await until(async () => (await shared.query('select from amends_requests')).length === 0);
    },
  );

  test.concurrent('rides out broken connections, with its handlers undisturbed', patience, async (context) => {
    const charge = held();
    const { workflow, called, calls } = script((step) => step.pivot('charge', { run: charge, retry: { attempts: 1 } }));
    const link = await relayTo(context);
    const { opening, said } = place(context, workflow).begin({ log: link.url });
    const run = await (await opening).start(workflow, 0);
    await called('run charge');
    link.cut();
    charge.succeed('paid');
    context.expect(await run.result()).toMatchObject({ status: 'committed', output: 'paid' });
    context.expect(calls).toEqual(['run charge']);
    context.expect(said.join()).not.toContain('stepped down');
  });

  test.concurrent(
    'steps down in a long outage, refuses requests, and comes back by itself',
    patience,
    async (context) => {
      const { expect, onTestFinished } = context;
      const link = await relayTo(context);
      const { opening, says } = place(context).begin({ log: link.url });
      const engine = await opening;
      const run = await engine.start('script', 0);
      const result = run.result();
      onTestFinished(() => void result.catch(() => {}));

      link.onSend = (_chunk, { client }) => void client.destroy();
      link.cut();
      await says('has stepped down');
      await expect(engine.start('script', 0, { id: 'lost' })).rejects.toMatchObject({
        name: 'UnavailableError',
        message: expect.stringMatching(/out of reach.*starting it again with the id "lost" is safe/),
      });
      link.onSend = undefined;
      await run.signal('go');
      expect(await result).toMatchObject({ status: 'committed' });
    },
  );

  test.concurrent('gives up on a database that never answers', patience, async (context) => {
    const link = await relayTo(context);
    link.onSend = (_chunk, { client }) => void client.destroy();
    const opening = place(context).open({ log: link.url });
    await context
      .expect(opening)
      .rejects.toMatchObject({ name: 'LogAccessError', message: expect.stringContaining('out of reach') });
  });

  test.concurrent('stops for good if it loses its rights', patience, async (context) => {
    const owner = await shared.newDatabase();
    await shared.query('create role tenant login; grant create on schema public to tenant', owner);
    const { opening, says } = place(context).begin({ log: owner.replace('//test@', '//tenant@') });
    const engine = await opening;
    await shared.query('revoke insert on amends_entries from tenant', owner);
    const refusal = { name: 'LogAccessError', message: context.expect.stringContaining('permission denied') };
    await context.expect(engine.start('script', 0)).rejects.toMatchObject(refusal);
    await says('The coordinator stopped');
    await context.expect(engine.list()).rejects.toMatchObject(refusal);
  });

  test.concurrent('deletes ended runs', patience, async (context) => {
    const { workflow } = script((step) => step.read('look'));
    const { open, prefix } = place(context, workflow);
    const engine = await open({ retention: '1s' });
    await Promise.all(Array.from({ length: 150 }, async () => (await engine.start(workflow, 0)).result()));
    const ofRuns = `select from amends_entries, amends_logs
      where log = id and name = '${prefix}' and chr(get_byte(key, 0)) in ('e', 'i', 'r', 's', 'u')`;
    await until(async () => (await shared.query(ofRuns)).length === 0);
    context.expect(await engine.list()).toEqual([]);
  });

  test('loads pg only for such a log, and says what to install if it is missing', async () => {
    const hook = `export const resolve = (name, context, next) => next(name === 'pg' ? 'pg-is-missing' : name, context)`;
    const program = `
      (await import('node:module')).register('data:text/javascript,' + ${JSON.stringify(encodeURIComponent(hook))});
      const { openEngine } = await import('amends');
      await (await openEngine({ workflows: [], dataDir: process.argv[1] })).close();
      await openEngine({ workflows: [], log: process.argv[2] }).catch((error) => console.log(error.message));`;
    const args = ['--input-type=module', '-e', program, tempFolder(), shared.url];
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: join(import.meta.dirname, '../..') });
    expect(stdout).toBe('A log in PostgreSQL needs the package "pg". Install it: npm install pg\n');
  });
});

test.for([
  [{ log: 'mysql://user:s3cret@127.0.0.1:1/db' }, '"log" must be a URL'],
  [{ log: { password: 's3cret' } }, '"log" must be a URL'],
  [{ log: 'postgres://user:1/s3cret@127.0.0.1:1/db' }, 'Percent-encode'],
  [{ log: 'postgres://user:s3cret@127.0.0.1:1/db', dataDir: 'data' }, 'not both'],
  [{ log: 'postgres://user:s3cret@127.0.0.1:1/db', prefix: '' }, '"prefix" must be'],
  [{ log: 'postgres://user:s3cret@127.0.0.1:1/db', signal: true }, '"signal" must be an AbortSignal'],
])('%j is refused before anything is opened', async ([options, message]) => {
  const error = await openEngine({ workflows: [], ...options }).catch((thrown) => thrown);
  expect(error).toMatchObject({ name: 'InvalidOptionError', message: expect.stringContaining(message) });
  expect(error.message).not.toContain('s3cret');
});
