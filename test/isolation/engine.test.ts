import { sequence } from 'amends';
import { domain, keyLocks, siteGraph, siteQueue } from 'amends/isolation';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { onBothTransports } from '../support/engines.js';
import { crash, held, refuse, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const bankWith = (policy = keyLocks()) => domain('bank', { sites: ['s', 't'], policy });
const touches = ({ input }) => [input.key];
const reasonOf = async (engine, id) => (await engine.list()).find((run) => run.id === id).reason;

/** Writes a key, and then waits for a signal. */
const writer = (isolate, options, more) =>
  script(
    (step) =>
      sequence(step.compensatable('write', { site: 's', touches, ...more }), step.signal('go', { payload: anything })),
    { name: 'writer', isolate, ...options },
  );

const anything = z.any();

onBothTransports(({ open }) => {
  test('a step says whom it waits for, where and since when, and waits on through a restart', async () => {
    const { workflow, seen } = writer(bankWith());
    const rig = await open([workflow]);
    for (const [id, key] of [
      ['first', 'a'],
      ['second', 'a'],
      ['apart', 'b'],
    ])
      await rig.engine.start(workflow, { key }, { id });
    await expect
      .poll(() =>
        seen('run write')
          .map(({ runId }) => runId)
          .sort(),
      )
      .toEqual(['apart', 'first']);

    const waiting = (await rig.engine.run('second').history()).at(-1);
    expect(waiting).toEqual({
      at: expect.any(Date),
      type: 'waiting',
      step: 'write',
      for: 'run',
      on: { run: 'first', domain: 'bank', site: 's', key: 'a' },
    });
    await expect.poll(() => rig.engine.run('first').status()).toBe('waiting');
    await rig.restart();
    expect(await rig.engine.run('second').status()).toBe('waiting');
    expect(await reasonOf(rig.engine, 'second')).toBe(
      `"write": It waits for run "first" at site "s", key "a", since ${waiting.at.toISOString()}.`,
    );
    for (const id of ['second', 'first']) await rig.engine.run(id).signal('go');
    expect(await rig.engine.run('second').result()).toMatchObject({ status: 'committed' });
  });

  test('two runs that read a balance of 10 and require 7 overdraw it, but not in a domain', async () => {
    const outcomeIn = async (isolate) => {
      let balance = 10;
      const { workflow, seen } = script(
        (step) => {
          const read = step.read('read', { site: 's', run: () => balance });
          const go = step.signal('go', { payload: anything });
          const requires = ({ needs }) => needs.read >= 7;
          return sequence(
            read,
            go,
            step.pivot('debit', { site: 's', needs: { read }, requires, run: () => (balance -= 7) }),
          );
        },
        { isolate },
      );
      const { engine } = await open([workflow]);
      const runs = [await engine.start(workflow), await engine.start(workflow)];
      await expect.poll(() => seen('run read').length).toBe(isolate ? 1 : 2);
      for (const run of runs) await run.signal('go');
      const results = await Promise.all(runs.map((run) => run.result()));
      return { balance, errors: results.map(({ error }) => error?.name) };
    };
    expect(await outcomeIn(undefined)).toEqual({ balance: -4, errors: [undefined, undefined] });
    expect(await outcomeIn(bankWith())).toEqual({ balance: 3, errors: [undefined, 'RequiresError'] });
  });
});

describe('in virtual time', () => {
  const opened = async (...workflows) => {
    const rig = virtualEngine('2030-01-01T00:00:00Z', workflows);
    await rig.open();
    return Object.assign(rig, {
      async begin(workflow, id, input = { key: 'a' }) {
        await rig.start(workflow, input, { id });
        await rig.pass(1);
      },
      go: (id) => rig.on(id, (run) => run.signal('go')),
      reason: (id) => rig.settle(reasonOf(rig.engine, id)),
      /** Opens the same log with other definitions. */
      async deploy(...others) {
        await rig.close();
        const next = virtualEngine('2030-01-02T00:00:00Z', others);
        next.log = rig.log;
        await next.open();
        return next;
      },
    });
  };
  const callers = (seen, call = 'run write') => seen(call).map(({ runId }) => runId);

  test('a cancel and a deadline end a run that waits, and those behind it move up', async () => {
    const { workflow, seen } = writer(bankWith());
    const hasty = writer(bankWith(), { name: 'hasty', deadline: '1m' }).workflow;
    const rig = await opened(workflow, hasty);
    for (const [id, of] of [
      ['holder', workflow],
      ['cancelled', workflow],
      ['late', hasty],
      ['last', workflow],
    ])
      await rig.begin(of, id);
    expect(await rig.on('cancelled', (run) => run.cancel())).toMatchObject({ status: 'cancelled' });
    await rig.pass(60_000);
    expect(await rig.on('late', (run) => run.result())).toMatchObject({ error: { name: 'DeadlineError' } });
    expect(await rig.reason('last')).toContain('waits for run "holder"');
    await rig.go('holder');
    expect(callers(seen)).toEqual(['holder', 'last']);
  });

  test('a run whose first step is retriable can be cancelled for as long as that waits', async () => {
    const { workflow } = writer(bankWith());
    const sure = script((step) => step.retriable('send', { site: 's' }), { isolate: bankWith() });
    const rig = await opened(workflow, sure.workflow);
    await rig.begin(workflow, 'holder');
    await rig.begin(sure.workflow, 'sure');
    expect(await rig.on('sure', (run) => run.cancel())).toMatchObject({ status: 'cancelled' });
    expect(sure.calls).toEqual([]);
  });

  test('a stuck run keeps what it holds, until an operator resolves it', async () => {
    const { workflow, seen } = script(
      (step) => step.pivot('write', { site: 's', touches, retry: { attempts: 1 }, run: crash }),
      {
        isolate: bankWith(),
      },
    );
    const rig = await opened(workflow);
    for (const id of ['stuck', 'behind']) await rig.begin(workflow, id);
    await rig.pass(3_600_000);
    expect([callers(seen), await rig.reason('behind')]).toEqual([['stuck'], expect.stringContaining('run "stuck"')]);
    await rig.on('stuck', (run) => run.resolve('write', { refused: true }));
    expect(callers(seen)).toEqual(['stuck', 'behind']);
  });

  test("a child's keys are its root's, and are kept until the root ends", async () => {
    const inner = script((step) => step.compensatable('write', { site: 's', touches }), {
      name: 'inner',
      isolate: bankWith(),
    });
    const outer = script(
      (step) =>
        sequence(
          step.child('c', { workflow: inner.workflow, input: ({ input }) => input }),
          step.signal('go', { payload: anything }),
        ),
      { name: 'outer' },
    ).workflow;
    const rig = await opened(outer);
    await rig.begin(outer, 'root');
    await rig.begin(inner.workflow, 'same');
    await rig.begin(inner.workflow, 'apart', { key: 'b' });
    expect(await rig.reason('same')).toContain('waits for run "root" at site "s", key "a"');
    expect(await rig.on('apart', (run) => run.status())).toBe('committed');
    await rig.go('root');
    expect(await rig.on('same', (run) => run.status())).toBe('committed');
  });

  test('a child whose input comes from a step touches the whole site, and one whose input wavers is refused', async () => {
    const inner = script((step) => step.compensatable('write', { site: 's', touches }), {
      name: 'inner',
      isolate: bankWith(),
    });
    const late = script((step) => {
      const go = step.signal('go', { payload: anything });
      return sequence(go, step.child('c', { workflow: inner.workflow, needs: { go }, input: () => ({ key: 'x' }) }));
    }).workflow;
    let asked = 0;
    const wavering = script((step) => step.child('c', { workflow: inner.workflow, input: () => ({ key: asked++ }) }), {
      name: 'wavering',
    }).workflow;
    const rig = await opened(late, wavering);
    await rig.begin(wavering, 'wavering');
    expect((await rig.on('wavering', (run) => run.result())).error.message).toContain(
      '"c/write" would touch other keys',
    );
    await rig.begin(late, 'late');
    await rig.begin(inner.workflow, 'other');
    expect(await rig.reason('other')).toContain('waits for run "late"');
    expect(inner.calls).toEqual([]);
  });

  test.each([keyLocks(), siteQueue()])('under $name, an undo() takes its turn like a new run', async (policy) => {
    const compensate = held();
    const { workflow, seen } = writer(bankWith(policy), {}, { compensate });
    const rig = await opened(workflow);
    await rig.begin(workflow, 'old');
    await rig.go('old');
    await rig.begin(workflow, 'holder');
    await rig.on('old', (run) => run.undo());
    await rig.begin(workflow, 'young');
    expect(await rig.reason('old')).toContain('waits for run "holder"');
    await rig.go('holder');
    expect([callers(seen, 'compensate write'), callers(seen)]).toEqual([['old'], ['old', 'holder']]);
    compensate.succeed();
    await rig.pass(1);
    expect(callers(seen)).toEqual(['old', 'holder', 'young']);
  });

  test('runs and undos keep their order on a key through a restart', async () => {
    const order = [];
    const note = ({ runId }) => void order.push(runId);
    const { workflow } = writer(bankWith(), {}, { run: note, compensate: note });
    const rig = await opened(workflow);
    for (const id of ['undone first', 'undone last']) await rig.begin(workflow, id).then(() => rig.go(id));
    await rig.begin(workflow, 'holder');
    await rig.on('undone first', (run) => run.undo());
    for (const id of ['second', 'third']) await rig.begin(workflow, id);
    await rig.on('undone last', (run) => run.undo());
    await rig.begin(workflow, 'youngest');
    await rig.close();
    await rig.open();
    for (const id of ['youngest', 'third', 'second', 'holder']) await rig.go(id);
    await rig.pass(1);
    expect(order.slice(2)).toEqual(['holder', 'undone first', 'second', 'third', 'undone last', 'youngest']);
    expect([await rig.keys('o'), await rig.keys('u')]).toEqual([[], []]);
  });

  test('an input whose keys cannot be told is refused, and nothing is stored', async () => {
    const { workflow } = writer(bankWith());
    const rig = await opened(workflow);
    await expect(rig.start(workflow, null)).rejects.toThrow(
      /cannot be isolated\. "touches" of "write" threw: Cannot read/,
    );
    await expect(rig.start(workflow, {})).rejects.toMatchObject({
      name: 'InvalidInputError',
      message: expect.stringContaining('must list texts or numbers, but it listed undefined'),
    });
    expect(await rig.keys('iorsu')).toEqual([]);
  });

  test('runs that were in flight when their workflow was isolated are waited for', async () => {
    const plain = writer(undefined).workflow;
    const rig = await opened(plain);
    for (const id of ['one', 'two']) await rig.begin(plain, id);
    const { workflow, seen } = writer(bankWith());
    const next = await rig.deploy(workflow);
    await next.start(workflow, { key: 'a' }, { id: 'new' });
    for (const id of ['two', 'one']) {
      expect(callers(seen)).toEqual([]);
      await next.settle(next.engine.run(id).signal('go'));
      await next.pass(1);
    }
    expect(callers(seen)).toEqual(['new']);
  });

  test('a run keeps its keys while its definition is missing', async () => {
    const { workflow } = writer(bankWith());
    const rig = await opened(workflow);
    await rig.begin(workflow, 'orphan');
    const second = writer(bankWith(), { version: 2 }).workflow;
    const next = await rig.deploy(second);
    await next.start(second, { key: 'a' }, { id: 'new' });
    expect(await next.settle(reasonOf(next.engine, 'new'))).toContain('waits for run "orphan"');
  });

  test('a policy cannot change under runs in flight, and can once they have ended', async () => {
    const { workflow } = writer(bankWith());
    const changed = writer(bankWith(siteGraph())).workflow;
    const rig = await opened(workflow);
    await rig.begin(workflow, 'one');
    await expect(rig.deploy(changed)).rejects.toThrow(
      'The domain "bank" had the policy keyLocks() when 1 of the unfinished runs at its sites started, "one" among them.',
    );
    await rig.open();
    await rig.go('one');
    await expect(rig.deploy(changed)).resolves.toBeDefined();
    expect(await rig.keys('o')).toEqual([]);
  });

  test('under a load that never lets its sites drain, siteGraph starves no run and remembers only a few', async () => {
    const isolate = domain('ring', { sites: ['x', 'y', 'z'], policy: siteGraph() });
    const pause = () => new Promise((resolve) => rig.clock.after(10, resolve));
    const between = (name) =>
      script((step) => sequence(...[...name].map((site) => step.compensatable(site, { site, run: pause }))), {
        name,
        isolate,
      }).workflow;
    const [xy, xz, yz] = ['xy', 'xz', 'yz'].map(between);
    const rig = await opened(xy, xz, yz);
    let most = 0;
    for (let round = 0; round < 150; round++) {
      if (round === 10) await rig.start(xy, {}, { id: 'wide' });
      await rig.start(round % 2 ? xz : yz, {});
      await rig.pass(19);
      if (round === 14) expect(await rig.on('wide', (run) => run.status())).toBe('committed');
      most = Math.max(most, (await rig.keys('o')).length);
    }
    expect(most).toBeGreaterThan(0);
    expect(most).toBeLessThan(40);
  });

  test('a long line on one key goes through in order, and each run logs one wait', async () => {
    const { workflow, seen } = script(
      (step) => sequence(step.compensatable('write', { site: 's', touches }), step.sleep('rest', { duration: 1 })),
      { isolate: bankWith() },
    );
    const rig = await opened(workflow);
    const runs = await rig.settle(
      Promise.all(Array.from({ length: 1000 }, () => rig.engine.start(workflow, { key: 'a' }))),
    );
    await rig.pass(2000);
    expect(callers(seen)).toEqual(runs.map(({ id }) => id));
    expect((await rig.settle(runs.at(-1).history())).filter((entry) => entry.on)).toHaveLength(1);
    expect(await rig.keys('o')).toEqual([]);
  });

  test('a step that is refused for ever stores no more for it, and keeps its place through a restart', async () => {
    let refusing = true;
    const { workflow, seen } = script(
      (step) => step.retriable('write', { site: 's', run: () => refusing && refuse() }),
      { isolate: bankWith(siteQueue()) },
    );
    const rig = await opened(workflow);
    for (const id of ['looping', 'behind']) await rig.begin(workflow, id);
    for (let restart = 0; restart < 3; restart++) {
      await rig.pass(500);
      expect((await rig.keys('o')).length).toBeLessThan(12);
      await rig.close();
      await rig.open();
    }
    expect(callers(seen).length).toBeGreaterThan(200);
    expect(callers(seen)).not.toContain('behind');
    refusing = false;
    await rig.pass(10);
    expect([await rig.on('behind', (run) => run.status()), await rig.keys('o')]).toEqual(['committed', []]);
  });

  test('the view of a run far back in a line names the run that holds the line up', async () => {
    const { workflow } = writer(bankWith());
    const rig = await opened(workflow);
    for (const id of ['head', 'second', 'third']) await rig.begin(workflow, id);
    const reasons = await rig.settle(
      Promise.all(['second', 'third'].map(async (id) => (await rig.service().view(id)).reason)),
    );
    expect(reasons).toEqual([
      expect.stringMatching(/run "head" at site "s", key "a", since \S+$/),
      expect.stringMatching(/run "second" .* Run "head" is at the head of that line\.$/),
    ]);
  });

  test.each([
    ['keyLocks', keyLocks(), 'u'],
    ['siteGraph', siteGraph(), 'o'],
  ])('a log that has lost what a run holds under %s does not open', async (_name, policy, kind) => {
    const { workflow } = writer(bankWith(policy));
    const rig = await opened(workflow);
    await rig.begin(workflow, 'holder');
    await rig.close();
    await rig.log.write((await rig.keys(kind)).map((key) => [key, undefined]));
    await expect(rig.open()).rejects.toMatchObject({ name: 'LogDamagedError' });
  });

  test('a compensation never waits for a lock', async () => {
    const { workflow, calls } = script(
      (step) =>
        sequence(step.compensatable('write', { site: 's', touches }), step.read('check', { site: 't', run: refuse })),
      { isolate: bankWith() },
    );
    const rig = await opened(workflow);
    await rig.settle(Promise.all([rig.engine.start(workflow, { key: 'a' }), rig.engine.start(workflow, { key: 'a' })]));
    await rig.pass(1);
    expect(calls).toEqual(Array(2).fill(['run write', 'run check', 'compensate write']).flat());
  });
});
