import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { play, until } from './scene.js';

// The environment can ask for a larger storm than the suite has time for.
const ORDERS = Number(process.env.TEST_STORM_RUNS ?? 200);
const STARTS_AT_ONCE = 32;
const KILLS = 3 + Math.floor(ORDERS / 400);
const PARTY = { names: ['till'] };
const TITLE = 'each order is charged and shipped once or wholly undone, whenever its webhooks come';
const long = { timeout: 600_000 };
const TIMINGS = ['early', 'twice', 'after a restart', 'early and after a restart', 'never'];

test(`embedded, on LevelDB: ${TITLE}`, long, () => play(storm));

describeWithRedis('over Redis, through connect()', () => {
  test(`on LevelDB: ${TITLE}`, long, () => play(storm, startRedis));
});

describeWithPostgres('on PostgreSQL', () => {
  async function stormOnPostgres(scene) {
    const postgres = await startPostgres();
    onTestFinished(() => postgres.close());
    await storm(scene, { log: postgres.url });
  }

  test(`embedded: ${TITLE}`, long, () => play(stormOnPostgres));
  describeWithRedis('over Redis, through connect()', () => {
    test(TITLE, long, () => play(stormOnPostgres, startRedis));
  });
});

/**
 * A warehouse, a card service and a carrier, which act once on each key. A webhook that has been acknowledged is not sent
 * again unless its timing says so, and asking does not tell its outcome. So a run that lost one would never end.
 */
async function startProvider(post) {
  const orders = new Map();
  const held = [];
  const sending = [];
  const send = (token, outcome) => sending[sending.push(post(token, outcome)) - 1];

  async function announce(order, token, outcome) {
    const { timing } = order;
    if (timing.includes('early')) await send(token, outcome);
    if (timing.includes('restart')) held.push(() => send(token, outcome));
    if (timing === 'twice') setImmediate(() => [1, 2].map(() => send(token, outcome)));
  }

  const paymentOf = (order, key) => (order.isDeclined ? { refused: 'Declined.' } : { output: { receipt: key } });
  const awaiting = ({ timing }, token) => ({ token, timeout: timing === 'never' ? 200 : '1h' });
  const actions = {
    reserve(order, key) {
      if (order.released.has(key)) return { refused: 'Released already.' };
      order.reserved.add(key);
      return {};
    },
    async release(order, key) {
      const isNew = !order.released.has(key);
      order.released.add(key);
      if (isNew) await announce(order, `release ${key}`, { output: undefined });
      return !isNew && order.timing === 'never' ? {} : awaiting(order, `release ${key}`);
    },
    async charge(order, key) {
      if (order.voided.has(key)) return { refused: 'Voided.' };
      const isNew = !order.begun.has(key);
      order.begun.add(key);
      if (isNew) await announce(order, `pay ${key}`, paymentOf(order, key));
      return awaiting(order, `pay ${key}`);
    },
    find(order, key) {
      if (order.begun.has(key)) return order.timing === 'never' ? paymentOf(order, key) : awaiting(order, `pay ${key}`);
      order.voided.add(key);
      return { refused: 'It never arrived.' };
    },
    ship: (order, key) => order.shipped.add(key) && {},
  };

  const server = createServer(async (request, response) => {
    // Its sender may be killed half way.
    const { action, order, key } = await json(request).catch(() => ({}));
    response.end(action && JSON.stringify(await actions[action](orders.get(order), key)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    orders,
    sendHeld: () => held.splice(0).map((sendOne) => sendOne()),
    sent: () => Promise.all(sending),
  };
}

async function storm(scene, place = {}) {
  const spawnEngine = () => scene.spawn('engine', { ...PARTY, ...place });
  const spawnWorker = () => scene.redis && scene.spawn('worker', PARTY);
  let [engine, worker] = await Promise.all([spawnEngine(), spawnWorker()]);
  const client = scene.redis && (await scene.client());
  let isOver = false;
  onTestFinished(() => void (isOver = true));
  async function untilAnswered(ask) {
    for (; !isOver; await sleep(100)) {
      try {
        return await ask(client ?? engine);
      } catch (error) {
        if (!['UnavailableError', 'GoneError'].includes(error.name) && !isOver) throw error;
      }
    }
  }
  const provider = await startProvider((token, outcome) => untilAnswered((to) => to.complete(token, outcome)));
  const { orders } = provider;
  for (let n = 0; n < ORDERS; n++) {
    const [reserved, released, begun, voided, shipped] = Array.from({ length: 5 }, () => new Set());
    orders.set(`order-${n}`, {
      timing: TIMINGS[n % TIMINGS.length],
      isDeclined: n % 3 === 0,
      reserved,
      released,
      begun,
      voided,
      shipped,
    });
  }

  const input = { provider: provider.url, lines: Array.from({ length: 20 }, (_, n) => `${n}`.padEnd(100, '.')) };
  const unstarted = orders.keys();
  const starts = Promise.all(
    Array.from({ length: STARTS_AT_ONCE }, async () => {
      for (const id of unstarted) await untilAnswered((to) => to.start('till', input, { id }));
    }),
  );
  starts.catch(() => undefined);

  const reached = () => [...orders.values()].filter(({ begun, voided }) => begun.size + voided.size > 0).length;
  const killed = [];
  for (let kill = 1; kill <= KILLS; kill++) {
    await until(() => reached() >= (ORDERS * kill) / (KILLS + 1));
    const withWorker = worker && kill % 3 === 2;
    killed.push(...(await Promise.all([engine.kill(), ...(withWorker ? [worker.kill()] : [])])));
    [engine, worker] = await Promise.all([spawnEngine(), withWorker ? spawnWorker() : worker]);
    provider.sendHeld();
  }
  await starts;
  const results = new Map();
  const ends = Promise.all(
    [...orders.keys()].map(async (id) => results.set(id, await untilAnswered((to) => to.run(id).result()))),
  );
  await until(() => provider.sendHeld() && results.size === ORDERS);
  await ends;
  provider.sendHeld();
  const answers = new Set((await provider.sent()).map(({ status }) => status));

  expect(killed.filter(({ signal }) => signal !== 'SIGKILL')).toEqual([]);
  expect([...answers].sort()).toEqual(['applied', 'kept', 'repeated']);
  for (const [id, { timing, isDeclined, reserved, released, begun, shipped }] of orders) {
    const isCharged = begun.size > 0 && !isDeclined;
    const standing = [...reserved].filter((key) => !released.has(key));
    expect(
      {
        status: await (client ?? engine).run(id).status(),
        payments: begun.size <= 1,
        reserved: standing.length,
        shipped: shipped.size,
      },
      `${id}, ${timing}`,
    ).toEqual({
      status: isCharged ? 'committed' : 'aborted',
      payments: true,
      reserved: Number(isCharged),
      shipped: Number(isCharged),
    });
    if (isCharged) expect(results.get(id).kept.charge).toEqual({ receipt: [...begun][0] });
  }
}
