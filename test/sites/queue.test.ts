import { randomUUID } from 'node:crypto';
import { pending, Refusal, sequence } from 'amends';
import { queueSite } from 'amends/bullmq';
import * as bullmq6 from 'bullmq';
import * as bullmq5 from 'bullmq5';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { open } from '../support/engines.js';
import { describeWithRedis, freePort, startRedis } from '../support/redis.js';
import { longLoop } from './loops.js';
import { attemptsOf, define, gate, processWarnings, refusing, start } from './runs.js';

const retry = { attempts: 3, delay: 1, maxDelay: 20 };

describeWithRedis('a queue that the team already has, on BullMQ 6', () => suite(bullmq6));
describeWithRedis('a queue that the team already has, on BullMQ 5', () => suite(bullmq5));

function suite({ Queue, UnrecoverableError, Worker }) {
  let redis;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis?.close());

  /** Its queue and its worker both throw finished jobs away, as many do. */
  function team(process, jobOptions = {}, workerOptions = {}) {
    const connection = { host: '127.0.0.1', port: redis.port };
    const defaultJobOptions = { removeOnComplete: true, removeOnFail: true, stackTraceLimit: 0, ...jobOptions };
    const queue = new Queue(randomUUID(), { connection, defaultJobOptions });
    const done: string[] = [];
    const processor = async (job) => (done.push(job.name), process(job, done.length));
    const worker = new Worker(queue.name, processor, {
      connection,
      removeOnComplete: { count: 0 },
      concurrency: 5,
      ...workerOptions,
    });
    onTestFinished(() => Promise.all([worker.close(true), queue.close()]));
    return { queue, worker, done, site: queueSite('mail', queue) };
  }
  const sending =
    (site, options = {}) =>
    (step) =>
      step.compensatable('a', {
        site,
        retry,
        run: ({ job }) => job('send', 1),
        compensate: ({ job }) => job('unsend', 1),
        ...options,
      });
  const unrecoverable = () => Promise.reject(new UnrecoverableError('No such address.'));

  test('each job is added once, however often its handler is called', async () => {
    const { site, done } = team(({ data }) => data * 2);
    const twice = async ({ job, attempt }) => {
      const results = [await job('a:b', 1), await job('a:b', 2)];
      return attempt === 1 ? Promise.reject(new Error('Lost.')) : results;
    };
    const run = await start((step) => sequence(sending(site, { run: twice, compensate: twice })(step), refusing(step)));
    await run.result();
    expect((await run.history()).find(({ type }) => type === 'succeeded').output).toEqual([2, 4]);
    expect(done).toHaveLength(4);
  });

  test('a restarted engine waits for the job that the last one added', async () => {
    const working = gate();
    const { site, done } = team(() => working.wait().then(() => 'sent'));
    const rig = await open([define(sending(site))]);
    const { id } = await rig.engine.start('flow', null);
    await working.reached;
    const engine = await rig.restart();
    working.open();
    expect([(await engine.run(id).result()).output, done]).toEqual(['sent', ['send']]);
  });

  test('UnrecoverableError is a refusal', async () => {
    const { site, done } = team(unrecoverable, { attempts: 3 });
    const run = await start(sending(site));
    expect((await run.result()).error).toMatchObject({
      name: 'Refusal',
      message: 'The job "send" failed: No such address.',
    });
    expect(done).toEqual(['send']);
  });

  test('a refusal that follows a failure of the same job is undone', async () => {
    const answers = [() => Promise.reject(new Error('Half done.')), unrecoverable, () => 'unsent'];
    const { site, done } = team((_, number) => answers[number - 1](), { attempts: 3 });
    const run = await start(sending(site));
    await run.result();
    expect(await attemptsOf(run)).toEqual(['run unknown', 'run refused', 'compensate succeeded']);
    expect(done).toEqual(['send', 'send', 'unsend']);
  });

  test.for([
    ['another error', () => Promise.reject(new Error('Busy.'))],
    ['a stall', () => Promise.reject(new UnrecoverableError('job stalled more than allowable limit'))],
  ])('%s is unknown, and the same job is retried', async ([, fail]) => {
    const { site, queue } = team((_, number) => (number === 1 ? fail() : 'sent'));
    const run = await start(sending(site));
    expect((await run.result()).output).toBe('sent');
    expect([await attemptsOf(run), await queue.getCompletedCount()]).toEqual([['run unknown', 'run succeeded'], 1]);
  });

  test('an undo that was refused is run again', async () => {
    const { site, done } = team((_, number) => (number === 2 ? unrecoverable() : 1));
    await (await start((step) => sequence(sending(site)(step), refusing(step)))).result();
    expect(done).toEqual(['send', 'unsend', 'unsend']);
  });

  test("an undo withdraws its step's job from the queue", async () => {
    const { site, queue, done } = team(() => 1);
    const run = await start(sending(site, { run: ({ job }) => job('send', 1, { delay: 60_000 }) }));
    await expect.poll(() => queue.getDelayedCount()).toBe(1);
    await run.cancel();
    await run.result();
    expect([done, await queue.getDelayedCount()]).toEqual([['unsend'], 0]);
  });

  test("an undo waits for its step's job at work", async () => {
    const working = gate();
    const { site, queue, done } = team(({ name }) => name === 'send' && working.wait().then(() => done.push('sent')));
    const remove = queue.remove.bind(queue);
    queue.remove = (id) => remove(id).finally(working.open);
    const run = await start(sending(site));
    await working.reached;
    await run.cancel();
    await run.result();
    expect(done).toEqual(['send', 'sent', 'unsend']);
  });

  test("an undo withdraws its step's job from a queue that is paused", async () => {
    const { site, queue, done } = team(() => 1);
    await queue.pause();
    const run = await start(sending(site));
    const queued = async () => (await queue.getJobs()).map(({ name }) => name);
    await expect.poll(queued).toEqual(['send']);
    await run.cancel();
    await expect.poll(queued).toEqual(['unsend']);
    await queue.resume();
    await run.result();
    expect(done).toEqual(['unsend']);
  });

  const resolving = (site, handlers) => start((step) => step.pivot('a', { site, retry, ...handlers }));
  const lost = ({ job }) => job('send', { to: 'ann' }).then(() => Promise.reject(new Error('Lost.')));

  test.for([
    [{ to: 'ann' }, 1],
    [{ check: 'ann' }, 2],
  ])("a job of resolve with run's name and %j is job number %i", async ([data, number]) => {
    const { site, done } = team((_, count) => count);
    const run = await resolving(site, { run: lost, resolve: ({ job }) => job('send', data) });
    expect([(await run.result()).output, done.length]).toEqual([number, number]);
  });

  test('a lookup that is refused is no verdict, and is run again', async () => {
    const { site, done } = team((_, number) => (number === 2 ? unrecoverable() : 'sent'));
    const run = await resolving(site, { run: lost, resolve: ({ job }) => job('find', 1) });
    expect([(await run.result()).output, done]).toEqual(['sent', ['send', 'find', 'find']]);
  });

  test("resolve is not asked while its step's job may yet run", async () => {
    const { site, queue, done } = team(() => 1);
    await queue.pause();
    const resolve = () => (done.includes('send') ? 'sent' : Promise.reject(new Refusal()));
    const run = await resolving(site, { run: lost, resolve, timeout: 300 });
    await expect.poll(() => attemptsOf(run), { timeout: 5000 }).toContain('resolve unknown');
    await queue.resume();
    expect((await run.result()).output).toBe('sent');
  });

  /** Has Redis refuse writes until the function that it returns is called. */
  async function breakWrites(how) {
    const admin = new Redis(redis.url);
    const [breaking, mending] = {
      READONLY: [`REPLICAOF 127.0.0.1 ${await freePort()}`, 'REPLICAOF NO ONE'],
      OOM: ['CONFIG SET maxmemory 1', 'CONFIG SET maxmemory 0'],
      NOREPLICAS: ['CONFIG SET min-replicas-to-write 1', 'CONFIG SET min-replicas-to-write 0'],
      reading: ['ACL SETUSER default -hgetall', 'ACL SETUSER default +@all'],
      scripts: ['ACL SETUSER default -@scripting', 'ACL SETUSER default +@all'],
    }[how];
    const mend = () => admin.call(...mending.split(' '));
    onTestFinished(() => mend().finally(() => admin.disconnect()));
    await admin.call(...breaking.split(' '));
    return mend;
  }

  /** With a worker that has not started, since BullMQ's own would ask a broken Redis without pause. */
  async function idleTeam() {
    const parts = team(() => 'sent', {}, { autorun: false });
    await parts.queue.count();
    return parts;
  }

  test.for(['READONLY', 'OOM', 'NOREPLICAS'])('%s puts a step off, at no cost in attempts', async (code) => {
    const { site, worker, done } = await idleTeam();
    const mend = await breakWrites(code);
    const run = await start(sending(site, { retry: { attempts: 1, delay: 10 } }));
    await expect.poll(async () => (await attemptsOf(run)).slice(0, 2)).toEqual(['run deferred', 'run deferred']);
    await mend();
    void worker.run();
    expect([(await run.result()).output, done]).toEqual(['sent', ['send']]);
  });

  test('READONLY puts off an undo that cannot withdraw a job', async () => {
    const { site, queue, worker, done } = await idleTeam();
    const run = await start(sending(site, { run: ({ job }) => job('send', 1, { delay: 60_000 }) }));
    await expect.poll(() => queue.getDelayedCount()).toBe(1);
    const mend = await breakWrites('READONLY');
    await run.cancel();
    await expect.poll(() => attemptsOf(run)).toContain('compensate deferred');
    await mend();
    void worker.run();
    await run.result();
    expect([done, await queue.getDelayedCount()]).toEqual([['unsend'], 0]);
  });

  test('READONLY for a job that the old master took is not taken to mean that nothing happened', async () => {
    const { site, queue } = await idleTeam();
    const add = queue.add.bind(queue);
    const rejected = gate();
    // As when ioredis sends a command again, to a server that has been demoted meanwhile.
    queue.add = async (...parameters) => {
      await add(...parameters);
      await breakWrites('READONLY');
      return add(parameters[0], parameters[1]).finally(rejected.open);
    };
    const run = await start(sending(site, { timeout: 500 }));
    await rejected.wait();
    await expect.poll(async () => (await attemptsOf(run))[0], { timeout: 5000 }).toBe('run unknown');
  });

  test.for(['reading', 'scripts'])('a missing right to %s makes the run stuck until it is granted', async (right) => {
    const { site, worker } = await idleTeam();
    const mend = await breakWrites(right);
    const run = await start(sending(site));
    await expect.poll(() => run.status()).toBe('stuck');
    await mend();
    void worker.run();
    expect((await run.result()).output).toBe('sent');
  });

  test('options for the site are warned of by name', async () => {
    const { queue } = await idleTeam();
    const warnings = processWarnings();
    queueSite('mail', queue, { attempts: 3 });
    expect(warnings).toEqual([expect.stringContaining('"attempts" is not an option of queueSite()')]);
  });

  test('pruning through a client removes the jobs of deleted runs, and no others', async () => {
    const { site, queue } = team(() => 1);
    await queue.add('theirs', 1, { removeOnComplete: false });
    await (await start(sending(site))).result();
    const rig = await open([define(sending(site))], { retention: '1s', redis: redis.url });
    await (await rig.engine.start('flow', null)).result();
    await expect.poll(() => rig.engine.list()).toEqual([]);
    expect([await site.prune(await rig.client()), await queue.getCompletedCount()]).toEqual([1, 2]);
  });

  test('a bad argument is refused', async () => {
    expect(() => queueSite('mail', 'emails')).toThrow('must be a Queue from bullmq');
    const { site } = team(() => 1);
    const run = await start((step) =>
      step.read('a', { site, retry, run: ({ job }) => job('a', 1, { jobId: 'mine' }) }),
    );
    expect((await run.result()).error.message).toContain('"jobId" is not an option of job()');
  });

  test('a pending step adds its job once through its timeouts, and its undo may be pending too', async () => {
    const { site, done } = team(({ name, data }) => `${name} ${data}`);
    const run = async ({ job }) => pending(await job('send', 1), { timeout: 5 });
    const compensate = async ({ job, token }) => pending(await job('unsend', token));
    const { engine } = await open([define(sending(site, { run, compensate }))]);
    const started = await engine.start('flow', null);
    await expect.poll(() => attemptsOf(started)).toContain('compensate pending');
    expect(await engine.complete('unsend send 1', { output: undefined })).toEqual({ status: 'applied' });
    expect(await started.result()).toMatchObject({ status: 'aborted', error: { name: 'TimeoutError' } });
    expect(done).toEqual(['send', 'unsend']);
  });

  test('a run goes on without a notice whose job is refused', async () => {
    const { site, done } = team(() => Promise.reject(new UnrecoverableError('No such address.')));
    const run = await start((step) => step.notify('a', { site, retry, run: ({ job }) => job('send', 1) }));
    expect(await run.result()).toMatchObject({ status: 'committed', output: undefined });
    expect(done).toEqual(['send']);
  });

  test("prune removes the jobs of a loop's forgotten rounds while its run goes on", async () => {
    const { site, queue } = team(() => 1);
    const { engine, run, keptKeys } = await longLoop({ site, run: ({ job }) => job('send', 1) });
    const keys = async () => (await queue.getRanges(['completed'], 0, -1)).map((id) => id.split('.')[0]).sort();
    await expect.poll(() => site.prune(engine).then(keys), { timeout: 10_000 }).toEqual(keptKeys);
    expect(await run.status()).toBe('waiting');
  });
}
