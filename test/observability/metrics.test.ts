import { parallel, Refusal, RetryLater, sequence } from 'amends';
import { register } from 'prom-client';
import { expect, test, vi } from 'vitest';
import { systemClock as clock } from '../../src/clock.js';
import { embedded, openRuntime } from '../../src/runtime/runtime.js';
import { Metrics } from '../../src/observability/observers/metrics.js';
import { metricsRegistryOf } from '../../src/observability/observers/metrics-registry.js';
import { Durations } from '../../src/observability/observers/metric-families.js';
import { Catalog } from '../../src/plan/catalog.js';
import { MemoryLog } from '../../storage/memory-log.js';
import { onBothTransports, open } from '../support/engines.js';
import { flow, gate, quickly } from './watching.js';

/** Starts the counting, and returns a way to read each series by its name and labels. */
function scraper(engine) {
  const metrics = metricsRegistryOf(engine).metrics();
  return async () => {
    const samples = (await metrics.text()).split('\n').filter((line) => line !== '' && !line.startsWith('#'));
    return Object.fromEntries(
      samples.map((line) => /^(.*) (\S+)$/.exec(line)).map(([, key, value]) => [key, Number(value)]),
    );
  };
}

onBothTransports(({ open }) => {
  test('runs are counted by outcome, and attempts by step, handler and outcome', async () => {
    let putOff = false;
    const workflow = flow((step) =>
      sequence(
        step.compensatable('hold', {
          retry: quickly,
          run({ input, attempt }) {
            if (input === 'flaky' && attempt < 3) throw new Error(`error ${attempt}`);
            if (!putOff && (putOff = true)) throw new RetryLater({ after: 1 });
          },
          compensate: () => undefined,
        }),
        step.read('check', { run: ({ input }) => input === 'bad' && Promise.reject(new Refusal()) }),
      ),
    );
    const { engine, remote } = await open([workflow]);
    const scrape = scraper(engine);
    expect(await scrape()).toMatchObject({ 'amends_runs_ended_total{workflow="flow",outcome="aborted"}': 0 });
    for (const id of ['good', 'flaky', 'bad']) await (await engine.start(workflow, id, { id })).result();
    await engine.run('good').undo();
    await engine.run('good').result();

    const hold = 'workflow="flow",step="hold",handler="run"';
    const series = await scrape();
    expect(series).toMatchObject({
      'amends_runs_started_total{workflow="flow"}': 3,
      'amends_runs_ended_total{workflow="flow",outcome="committed"}': 2,
      'amends_runs_ended_total{workflow="flow",outcome="aborted"}': 1,
      'amends_runs_ended_total{workflow="flow",outcome="undone"}': 1,
      'amends_run_duration_seconds_count{workflow="flow"}': 3,
      'amends_runs_unfinished{workflow="flow"}': 0,
      [`amends_step_attempts_total{${hold},outcome="succeeded"}`]: 3,
      [`amends_step_attempts_total{${hold},outcome="unknown"}`]: 2,
      [`amends_step_attempts_total{${hold},outcome="deferred"}`]: 1,
      [`amends_step_retries_total{${hold}}`]: 2,
      [`amends_step_duration_seconds_bucket{${hold},le="60"}`]: 6,
      'amends_step_attempts_total{workflow="flow",step="hold",handler="compensate",outcome="succeeded"}': 2,
      'amends_step_attempts_total{workflow="flow",step="check",handler="run",outcome="refused"}': 1,
    });
    expect(series.amends_log_sync_duration_seconds_count).toBeGreaterThan(10);
    expect(series.amends_log_sync_duration_seconds_sum).toBeGreaterThan(0);
    expect(series.amends_workers).toBe(remote && 1);
  });

  test('the backlog is counted by site, and a step takes as long as its handler', async () => {
    const [called, bank] = [gate(), gate()];
    const workflow = flow((step) => step.read('ask', { site: 'bank', run: () => called.open() ?? bank.opened }));
    const { engine } = await open([workflow], { sites: { bank: { concurrency: 1 } } });
    const scrape = scraper(engine);
    const runs = await Promise.all([1, 2, 3].map(() => engine.start(workflow, {})));
    await expect.poll(scrape).toMatchObject({ 'amends_backlog_tasks{site="bank"}': 2 });
    await called.opened;
    setTimeout(bank.open, 60);
    await Promise.all(runs.map((run) => run.result()));
    const series = await scrape();
    expect(series['amends_backlog_tasks{site="bank"}']).toBe(0);
    expect(series['amends_step_duration_seconds_sum{workflow="flow",step="ask",handler="run"}']).toBeGreaterThan(0.05);
  });
});

test('stuck runs are counted through a restart, with their definition or without, until they are repaired', async () => {
  const workflow = flow((step) =>
    step.pivot('pay', { retry: { attempts: 1 }, run: () => Promise.reject(new Error()) }),
  );
  const rig = await open([workflow]);
  const gauges = (stuck, orphaned) => ({
    'amends_runs_stuck{workflow="flow"}': stuck,
    'amends_runs_unfinished{workflow="flow"}': stuck,
    'amends_runs_without_definition{workflow="flow"}': orphaned,
  });
  const { id } = await rig.engine.start(workflow, {});
  await expect.poll(scraper(rig.engine)).toMatchObject(gauges(1, 0));
  expect(await scraper(await rig.restart([]))()).toMatchObject(gauges(1, 1));
  const scrape = scraper(await rig.restart());
  expect(await scrape()).toMatchObject(gauges(1, 0));
  await rig.engine.run(id).resolve('pay', { refused: true });
  expect(await scrape()).toMatchObject(gauges(0, 0));
});

test('neither items, runs, errors nor a vast plan make more labels', async () => {
  const fail = ({ runId, attempt }) => attempt === 1 && Promise.reject(new Error(runId));
  const list = flow((step) =>
    step.each('items', { over: ({ input }) => input, plan: () => step.read('item', { retry: quickly, run: fail }) }),
  );
  const vast = flow(
    (step) => parallel(...Array.from({ length: 250 }, (_, n) => step.read(`s${n}`, { run: () => n }))),
    { name: 'vast' },
  );
  const { engine } = await open([list, vast]);
  const scrape = scraper(engine);
  const seriesAfter = async (...start) => (await (await engine.start(...start)).result()) && scrape();
  const few = Object.keys(await seriesAfter(list, [1]));
  expect(Object.keys(await seriesAfter(list, [1, 2, 3, 4]))).toEqual(few);

  const counts = Object.entries(await seriesAfter(vast, {})).filter(([key]) =>
    /step.*_count\{workflow="vast"/.test(key),
  );
  expect(counts).toHaveLength(201);
  expect(counts.at(-1)).toEqual([expect.stringContaining('step="(other)"'), 50]);
});

test("two engines count apart, and leave prom-client's global registry alone", async () => {
  const workflow = flow((step) => step.read('look', { site: 'a "b"\\', run: () => 1 }));
  const engines = [(await open([workflow])).engine, (await open([workflow])).engine];
  const scrapes = engines.map(scraper);
  await engines[0].start(workflow, {});
  const [one, other] = await Promise.all(scrapes.map((scrape) => scrape()));
  expect([one, other].map((series) => series['amends_runs_started_total{workflow="flow"}'])).toEqual([1, 0]);
  expect(Object.keys(one)).toContain(String.raw`amends_backlog_tasks{site="a \"b\"\\"}`);
  expect(register.getMetricsAsArray()).toEqual([]);
});

test('a bucket holds what is at most its bound, and all the buckets below it', () => {
  const durations = new Durations([10, 100]);
  for (const duration of [-5, 10, 11, 100, 379]) durations.add(duration);
  expect(durations.samples('d', {}).map(({ metricName, labels, value }) => [labels.le ?? metricName, value])).toEqual([
    [0.01, 2],
    [0.1, 4],
    ['+Inf', 5],
    ['d_sum', 0.5],
    ['d_count', 5],
  ]);
});

test('a scrape tells of nothing that fails to reach the disk', async () => {
  const [catalog, log] = [new Catalog([flow((step) => step.read('a', { run: () => 1 }))]), new MemoryLog()];
  const options = { catalog, log, clock, epoch: 'first' };
  const runtime = await openRuntime(embedded(catalog, clock, 1), options);
  const { coordinator, service, close } = runtime;
  const metrics = new Metrics(runtime);
  coordinator.subscribe(metrics);
  const disk = gate();
  const write = vi
    .spyOn(log, 'write')
    .mockImplementation(() => disk.opened.then(() => Promise.reject(new Error('Full.'))));

  const starting = service.start({ workflow: 'flow', input: 1 });
  await expect.poll(() => write).toHaveBeenCalled();
  const endings = Promise.allSettled([starting, metrics.text()]);
  disk.open();
  expect(await endings).toMatchObject([{ status: 'rejected' }, { status: 'rejected' }]);
  await close(0);
});
