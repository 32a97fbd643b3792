import { defineWorkflow, Refusal, sequence } from 'amends';
import { explore } from 'amends/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { open } from '../support/engines.js';
import { Money, spelled, types } from '../support/money.js';
import { add, mariadb, newKey, onBothDatabases, postgres } from './databases.js';
import { attemptsOf, define, gate, refusing, start } from './runs.js';

const retry = { attempts: 2, delay: 1, maxDelay: 20 };
const debit = ({ tx }) => add(tx, -10).then(() => 'debited');
const refund = ({ tx }) => add(tx, 10).then(() => {});
const never = () => expect.unreachable('the handler must not be called');
const COMMIT = /commit( and no chain no release|\0)/;

onBothDatabases((newBank, dialect) => {
  describe('exactly once', () => {
    test('a repeat returns the stored output, with its types, and writes nothing', async () => {
      const { call, balances } = await newBank({
        pool: dialect === mariadb ? { charset: 'latin1', nestTables: true } : {},
      });
      const output = {
        at: new Date(5),
        big: 2n ** 70n,
        map: new Map([[1, undefined]]),
        text: "\0'\\é😀\ud800".repeat(50_000),
      };
      const key = newKey();
      expect(await call('run', key, ({ tx }) => add(tx, -10).then(() => output))).toEqual(output);
      expect(await call('run', key, never)).toEqual(output);
      expect(await balances()).toEqual([90, 100]);
    });

    test('a step that commits, and whose worker dies before it reports, is not repeated', async () => {
      const { site, balances } = await newBank();
      const committed = gate();
      const mute = { ...site, call: (call, handler) => site.call(call, handler).then(committed.wait) };
      const flowAt = (at, run) =>
        define((step) => step.compensatable('a', { site: at, retry, run, compensate: never }));
      const rig = await open([flowAt(mute, debit)]);
      const { id } = await rig.engine.start('flow', null);
      await committed.reached;
      const engine = await rig.restart([flowAt(site, never)]);
      expect(await engine.run(id).result()).toMatchObject({ status: 'committed', output: 'debited' });
      expect(await balances()).toEqual([90, 100]);
    });

    test('a stored output keeps the instances of the types of its workflow, and its Buffers', async () => {
      const { site } = await newBank();
      const twice = { ...site, call: (call, handler) => site.call(call, handler).then(() => site.call(call, never)) };
      const run = () => ({ price: new Money(5), pdf: Buffer.from('é') });
      const plan = (step) => step.pivot('a', { site: twice, run });
      const { engine } = await open([defineWorkflow({ name: 'flow', input: z.any(), types, plan })]);
      const { output } = await (await engine.start('flow', null)).result();
      expect([spelled(output.price), output.pdf]).toStrictEqual(['Money 5', Buffer.from('é')]);
    });

    test('a call that is delayed until after its compensation is a refusal', async () => {
      const { site, balances } = await newBank();
      const delay = gate();
      let late;
      const slow = {
        ...site,
        call(call, handler) {
          if (call.handler !== 'run') return site.call(call, handler);
          // Its timeout has not reached it, as in a worker that was frozen.
          return (late = delay
            .wait()
            .then(() => site.call({ ...call, signal: new AbortController().signal }, handler)));
        },
      };
      const options = { site: slow, timeout: 500, retry: { attempts: 1, maxDelay: 20 }, run: debit, compensate: never };
      const run = await start((step) => step.compensatable('a', options));
      expect((await run.result()).status).toBe('aborted');
      delay.open();
      await expect(late).rejects.toBeInstanceOf(Refusal);
      expect(await balances()).toEqual([100, 100]);
    });

    test.for(['read committed', 'repeatable read', 'serializable'])(
      'racing calls take turns under %s',
      async (isolation) => {
        const { call, balances } = await newBank({ isolation });
        // The table does not exist yet, so they race to create it too.
        const twice = newKey();
        const outputs = await Promise.all([1, 2, 3, 4].map((n) => call('run', twice, (c) => debit(c).then(() => n))));
        expect(new Set(outputs).size).toBe(1);
        expect(await balances()).toEqual([90, 100]);

        for (let round = 0; round < 15; round++) {
          const key = newKey();
          const calls = [() => call('run', key, debit), () => call('compensate', key, refund)];
          const racing = round % 2 ? [...calls, ...calls] : [...calls, ...calls].reverse();
          for (const { reason } of await Promise.allSettled(racing.map((one) => one()))) {
            if (reason) expect(reason).toBeInstanceOf(Refusal);
          }
          await expect(call('run', key, never)).rejects.toBeInstanceOf(Refusal);
        }
        expect(await balances()).toEqual([90, 100]);
      },
    );

    test('a compensation waits for a step in flight, and gets an output that the engine never heard', async () => {
      const { call, balances } = await newBank();
      const [key, working] = [newKey(), gate()];
      const running = call('run', key, (context) => debit(context).finally(working.wait));
      await working.reached;
      let seen;
      const undoing = call('compensate', key, (context) => ((seen = context.output), refund(context)));
      working.open();
      await Promise.all([running, undoing]);
      await call('compensate', key, never, { succeeded: true });
      expect([seen, await balances()]).toEqual(['debited', [100, 100]]);
    });

    test.for(['before', 'after'])('a connection that drops %s the COMMIT is unknown until the retry', async (when) => {
      const { site, proxy, balances } = await newBank();
      let calls = 0;
      const run = await start((step) =>
        step.retriable('a', { site, retry, run: (context) => (calls++ || proxy.cutAt(COMMIT, when), debit(context)) }),
      );
      expect(await run.result()).toMatchObject({ status: 'committed', output: 'debited' });
      expect(await attemptsOf(run)).toEqual(['run unknown', 'run succeeded']);
      expect([calls, await balances()]).toEqual([when === 'before' ? 2 : 1, [90, 100]]);
    });

    test.for([
      ['before', 'aborted', 'resolve refused', 100],
      ['after', 'committed', 'resolve succeeded', 90],
    ])(
      'a pivot that is cut off %s its COMMIT in its last attempt resolves itself',
      async ([when, status, resolved, balance]) => {
        const { site, proxy, balances, call } = await newBank();
        let key;
        const run = await start((step) =>
          step.pivot('a', {
            site,
            retry: { ...retry, attempts: 1 },
            run: (context) => (({ key } = context), proxy.cutAt(COMMIT, when), debit(context)),
          }),
        );
        expect((await run.result()).status).toBe(status);
        expect(await attemptsOf(run)).toEqual(['run unknown', resolved]);
        await call('run', key, debit).catch((error) => expect(error).toBeInstanceOf(Refusal));
        expect(await balances()).toEqual([balance, 100]);
      },
    );

    test.for(['before', 'after'])('a pivot that is cut off %s its COMMIT uses its next attempt', async (when) => {
      const { site, proxy, balances } = await newBank();
      let calls = 0;
      const run = await start((step) =>
        step.pivot('a', { site, retry, run: (context) => (calls++ || proxy.cutAt(COMMIT, when), debit(context)) }),
      );
      expect(await run.result()).toMatchObject({ status: 'committed', output: 'debited' });
      expect([await attemptsOf(run), await balances()]).toEqual([
        ['run unknown', 'run succeeded'],
        [90, 100],
      ]);
    });

    test('a pivot whose wait for a lock times out uses its next attempt', async () => {
      const { site, call, balances } = await newBank();
      const holding = gate();
      const holder = call('run', newKey(), (context) => debit(context).finally(holding.wait));
      await holding.reached;
      const impatient = dialect === postgres ? 'set local lock_timeout = 1' : 'set innodb_lock_wait_timeout = 0';
      async function work({ tx, attempt }) {
        await (attempt === 1 ? tx.query(impatient) : (holding.open(), holder));
        return debit({ tx });
      }
      const run = await start((step) => step.pivot('a', { site, retry, run: work }));
      expect((await run.result()).status).toBe('committed');
      expect([await attemptsOf(run), await balances()]).toEqual([
        ['run unknown', 'run succeeded'],
        [80, 100],
      ]);
    });

    test('an undo that finds no row for a logged success is stuck', async () => {
      const { site, query, balances } = await newBank();
      const run = await start((step) =>
        sequence(
          step.compensatable('a', { site, retry, run: (context) => debit(context).then(() => {}), compensate: refund }),
          step.read('lose', { run: () => query('delete from amends_guard').then(() => {}) }),
          refusing(step),
        ),
      );
      await expect.poll(() => run.status()).toBe('stuck');
      expect((await run.history()).findLast(({ type }) => type === 'unknown').error.message).toContain('has no record');
      expect([await balances(), await query('select * from amends_guard')]).toEqual([[90, 100], []]);
    });

    test('an engine that recovers while the database is down waits, at no cost in attempts', async () => {
      const { site, server, balances } = await newBank();
      const flow = define((step) => step.pivot('a', { site, retry: { attempts: 1, delay: 20 }, run: debit }));
      const rig = await open([flow]);
      await server.kill();
      const { id } = await rig.engine.start(flow, null);
      await expect.poll(() => attemptsOf(rig.engine.run(id))).toContain('run deferred');
      await rig.engine.close();
      const run = (await rig.restart()).run(id);
      await server.start();
      expect((await run.result()).status).toBe('committed');
      expect(await attemptsOf(run)).not.toContain('run unknown');
      expect(await balances()).toEqual([90, 100]);
    });

    test('explore() runs against the site, and its scenarios leave the accounts whole', async () => {
      const { site, query, balances } = await newBank();
      const flow = define((step) =>
        sequence(
          step.compensatable('debit', { site, run: debit, compensate: refund }),
          step.pivot('credit', { site, run: ({ tx }) => add(tx, 10, 2).then(() => {}) }),
        ),
      );
      const seen = new Set();
      await explore(flow, null, {
        budget: 30,
        setup: () => query('update account set balance = 100'),
        async check(result) {
          seen.add(result.status);
          expect(await balances()).toEqual(result.status === 'committed' ? [90, 110] : [100, 100]);
        },
      });
      expect([...seen].sort()).toEqual(['aborted', 'committed']);
    });
  });

  describe('the transaction', () => {
    test("a pivot whose statement fails aborts the run, with the database's error as the cause", async () => {
      const { site, balances } = await newBank();
      const broken = ({ tx }) => debit({ tx }).then(() => tx.query('select * from no_such_table'));
      const run = await start((step) => step.pivot('a', { site, retry: { delay: 1 }, run: broken }));
      expect(await run.result()).toMatchObject({
        status: 'aborted',
        error: { step: 'a', cause: { message: expect.stringContaining('no_such_table') } },
      });
      expect(await balances()).toEqual([100, 100]);
    });

    test('a refusal and a bad output are rolled back, even in a pivot', async () => {
      const { site, call, balances } = await newBank();
      const refuse = (context) => debit(context).then(() => Promise.reject(new Refusal('No.')));
      await expect(call('run', newKey(), refuse)).rejects.toThrow('No.');
      const run = await start((step) => step.pivot('a', { site, output: z.number(), run: debit }));
      expect(await run.result()).toMatchObject({ status: 'aborted', error: { name: 'InvalidOutputError' } });
      expect(await balances()).toEqual([100, 100]);
    });

    test('a handler that catches an SQL error is done only if its transaction survived', async () => {
      const { call, balances } = await newBank();
      const clash = (tx) => tx.query('insert into account values (1, 0)');
      const caught = call('run', newKey(), (context) =>
        debit(context).then(() => clash(context.tx).catch(() => 'fine')),
      );
      if (dialect === postgres) await expect(caught).rejects.toThrow('had already rolled back its transaction');
      else expect(await caught).toBe('fine');
      await call('run', newKey(), async ({ tx }) => {
        await tx.query('savepoint s');
        await clash(tx).catch(() => tx.query('rollback to savepoint s'));
        await add(tx, 1, 2);
      });
      expect(await balances()).toEqual([dialect === postgres ? 100 : 90, 101]);
    });

    test('a deadlock is retried, and what its victim does after swallowing it is not kept', async () => {
      const { call, balances } = await newBank();
      const gates = [gate(), gate()];
      let calls = 0;
      const cross = (mine) =>
        call('run', newKey(), async ({ tx }) => {
          calls++;
          await add(tx, 1, mine + 1);
          await gates[mine].wait();
          await Promise.allSettled([add(tx, 1, 2 - mine), add(tx, 1, 2 - mine)]);
        });
      const both = Promise.all([cross(0), cross(1)]);
      await Promise.all(gates.map(({ reached }) => reached));
      for (const { open } of gates) open();
      await both;
      expect([calls, await balances()]).toEqual([3, [103, 103]]);
    });

    test('write skew is retried under serializable', async () => {
      const { call, balances } = await newBank({ isolation: 'serializable' });
      const gates = [gate(), gate()];
      const withdraw = (mine) =>
        call('run', newKey(), async ({ tx }) => {
          const [{ total }] = dialect.rowsOf(await tx.query('select sum(balance) as total from account'));
          await gates[mine].wait();
          if (total < 150) throw new Refusal();
          await add(tx, -150, mine + 1);
        });
      const both = Promise.allSettled([withdraw(0), withdraw(1)]);
      await Promise.all(gates.map(({ reached }) => reached));
      for (const { open } of gates) open();
      expect((await both).map(({ reason }) => reason?.name).sort()).toEqual(['Refusal', undefined]);
      expect((await balances()).sort()).toEqual([-50, 100]);
    });

    test('an abort ends a statement that waits for a lock, with the pool full, and frees what it held', async () => {
      const { call, hasBlocked, balances } = await newBank({ size: 2 });
      const holding = gate();
      const holder = call('run', newKey(), (context) => debit(context).finally(holding.wait));
      await holding.reached;
      const controller = new AbortController();
      const work = ({ tx }) => add(tx, 5, 2).then(() => add(tx, 5, 1));
      const waiter = call('run', newKey(), work, { signal: controller.signal });
      await hasBlocked(1);
      controller.abort(new Error('Enough.'));
      await expect(waiter).rejects.toThrow('Enough.');
      await hasBlocked(0);
      await call('run', newKey(), ({ tx }) => add(tx, 1, 2).then(() => {}));
      holding.open();
      await holder;
      expect(await balances()).toEqual([90, 101]);
    });

    test('a call that is aborted while it waits for the pool keeps no connection', async () => {
      const { call } = await newBank({ size: 1 });
      const holding = gate();
      const holder = call('run', newKey(), holding.wait);
      await holding.reached;
      await expect(call('run', newKey(), never, { signal: AbortSignal.timeout(10) })).rejects.toThrow();
      holding.open();
      await holder;
      expect(await call('run', newKey(), debit)).toBe('debited');
    });

    test('tx is of no use once its handler has returned, and cannot end its transaction', async () => {
      const { call, balances } = await newBank();
      let kept;
      await call('run', newKey(), ({ tx }) => void (kept = tx));
      await expect(add(kept, 1)).rejects.toThrow('after its handler had returned');
      for (const sql of ['commit', ' /* now */ ROLLBACK', 'begin', 'start transaction']) {
        const work = (context) => debit(context).then(() => context.tx.query(sql));
        await expect(call('run', newKey(), work)).rejects.toThrow('The site begins and ends the transaction');
      }
      const withCallback = ({ tx }) => tx.query('select 1', [], never);
      await expect(call('run', newKey(), withCallback)).rejects.toThrow('takes no callback');
      const unawaited = ({ tx }) => void [add(tx, 1), tx.query('select nonsense')];
      await expect(call('run', newKey(), unawaited)).rejects.toThrow('nonsense');
      expect(await balances()).toEqual([100, 100]);
    });

    test('a step that commits behind our back is neither repeated nor taken for undone', async () => {
      const { call, balances } = await newBank();
      const key = newKey();
      const sql = dialect === postgres ? 'select 1; commit' : 'create table other (n int)';
      const work = (context) => debit(context).then(() => context.tx.query(sql));
      await expect(call('run', key, work)).rejects.toThrow("ended the step's transaction");
      for (const handler of ['run', 'compensate', 'resolve']) {
        await expect(call(handler, key, never)).rejects.toThrow('part of its work may stand');
      }
      expect(await balances()).toEqual([90, 100]);
    });

    test('an undo whose work is rolled back behind our back is not taken for done', async () => {
      const { call, balances } = await newBank({ pool: dialect === mariadb ? { multipleStatements: true } : {} });
      const key = newKey();
      await call('run', key, debit);
      const work = (context) => refund(context).then(() => context.tx.query('select 1; rollback and chain'));
      await expect(call('compensate', key, (context) => work(context).then(() => {}))).rejects.toThrow('ended its own');
      await call('compensate', key, refund);
      expect(await balances()).toEqual([100, 100]);
    });

    test('a read step needs no guard table, and cannot write', async () => {
      const { call, query } = await newBank();
      const count = async ({ tx }) => dialect.rowsOf(await tx.query('select id from account')).length;
      expect(await call('run', newKey(), count, { kind: 'read' })).toBe(2);
      await expect(call('run', newKey(), debit, { kind: 'read' })).rejects.toThrow(/read.only/i);
      await expect(query('select * from amends_guard')).rejects.toThrow('amends_guard');
    });
  });

  describe('the guard table', () => {
    test('comes from a migration for a user who may not create it', async () => {
      const { call, query, url, newPool, prepared, balances } = await newBank();
      for (const sql of dialect.addUser) await query(sql);
      const at = dialect.makeSite('bank', newPool(url.replace(/\/\/\w+@/, '//app@')), { table: 'guards' });
      await expect(call('run', newKey(), never, { at })).rejects.toThrow('guardTableSql()');
      await query(dialect.guardTableSql({ table: 'guards' }));
      await query(dialect.addUser[1]);
      const key = newKey();
      await call('prepare', key, debit, { at });
      await call('commit', key, never, { at });
      expect([await balances(), await prepared()]).toEqual([[90, 100], []]);
    });

    test("is pruned of the runs that this engine's retention has deleted, and no others", async () => {
      const { site, query, call } = await newBank({ isolation: 'serializable' });
      const flow = define((step) => step.prepared('a', { site, prepare: () => 1 }));
      const done = define((step) => step.retriable('a', { site, run: () => 1 }));
      const waiting = define((step) =>
        sequence(
          step.compensatable('a', { site, run: () => 1, compensate: never }),
          step.sleep('nap', { duration: '1h' }),
        ),
      );
      const keys = async () => (await query('select step_key from amends_guard')).map((row) => row.step_key);
      const brief = await open([flow], { retention: '1s' });
      expect(await site.prune(brief.engine)).toBe(0);
      for (let n = 0; n < 2; n++) await (await brief.engine.start(flow, null)).result();
      const doomed = await keys();
      // Its first run has the same number as the other engine's.
      const other = await open([done]);
      await (await other.engine.start(done, null)).result();
      const engine = await brief.restart([waiting]);
      const live = await engine.start(waiting, null);
      await expect.poll(() => live.status()).toBe('waiting');
      const strangers = Array.from({ length: 1100 }, (_, n) => `('0_1-${n}', 'done', '')`);
      await query(`insert into amends_guard values ${strangers.join()}`);
      await expect.poll(() => engine.list()).toHaveLength(1);

      const held = newKey();
      await call('prepare', held);
      const before = await keys();
      expect([doomed.length, await site.prune(other.engine), await site.prune(engine)]).toEqual([4, 0, 4]);
      expect((await keys()).sort()).toEqual(before.filter((key) => !doomed.includes(key)).sort());
      await call('abort', held);
    });
  });

  test('an option that guardTableSql() ignores is warned of by name', () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    expect(dialect.guardTableSql({ isolation: 'serializable' })).toBe(dialect.guardTableSql());
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/"isolation" .* is ignored/), 'AmendsWarning');
  });

  test('bad arguments are refused, without repeating a URL', async () => {
    const { pool, site } = await newBank();
    expect(() => dialect.makeSite(pool)).toThrow("must be the site's name");
    expect(() => dialect.makeSite('bank', 'db://user:secret@host')).toThrow(/must be a pool from (?!.*secret)/i);
    expect(() => dialect.makeSite('bank', pool, { table: 'a; drop' })).toThrow('"table" of');
    expect(() => dialect.makeSite('bank', pool, { isolation: 'high' })).toThrow('one of "read committed"');
    expect(() => dialect.makeSite('bank', pool, { tabel: 'a' })).toThrow('"tabel" is not an option');
    await expect(site.prune('30 days')).rejects.toThrow('what openEngine() or connect() resolves to');
  });
});
