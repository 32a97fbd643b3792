import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { MasterFinder } from '../../src/transport/bullmq/master-finder.js';
import { Problem } from '../../src/transport/bullmq/problem.js';

const at = (host) => ({ host, port: 1 });
const says = (master, epoch = 0, peers = []) => ({ master: at(master), epoch, peers: peers.map(at) });
const down = new Problem('down');
const silent = new Promise(() => undefined);
const seconds = (count) => vi.advanceTimersByTimeAsync(count * 1000);

beforeEach(() => {
  vi.useFakeTimers();
  return () => vi.useRealTimers();
});

/** `answers` may be changed later. The seeds are those that it has now. */
function findWith(answers) {
  const finder = new MasterFinder(Object.keys(answers).map(at), ({ host }) => ({
    ask: () => Promise.resolve(answers[host]),
    close() {},
  }));
  onTestFinished(() => finder.close());
  const seen = { masters: [], problems: new Set() };
  finder.on('master', ({ host }) => seen.masters.push(host)).on('problem', ({ message }) => seen.problems.add(message));
  return { finder, ...seen };
}

test('one Sentinel with a newer epoch outranks two that are cut off with the old master', async () => {
  const answers = { a: says('old'), b: says('old'), c: says('old') };
  const { masters } = findWith(answers);
  await seconds(1);
  answers.b = says('new', 1);
  await seconds(5);
  expect(masters).toEqual(['old', 'new']);
});

test('a deposed node that still names itself is outvoted, and a tie changes nothing', async () => {
  const answers = { a: says('old'), b: says('old'), c: down };
  const { masters } = findWith(answers);
  await seconds(1);
  answers.b = says('new');
  await seconds(5);
  expect(masters).toEqual(['old']);
  answers.c = says('new');
  await seconds(5);
  expect(masters).toEqual(['old', 'new']);
});

test('neither dead seeds nor silent ones hide the last', async () => {
  const { masters, problems } = findWith({ a: silent, b: down, c: down, d: silent, e: says('main') });
  await seconds(1);
  expect([masters, problems.size]).toEqual([['main'], 0]);
});

test('peers take over from a seed that has gone', async () => {
  const answers = { a: says('old', 0, ['b']) };
  const { masters } = findWith(answers);
  answers.b = says('old');
  await seconds(0.5);
  Object.assign(answers, { a: down, b: says('new', 1) });
  await seconds(2);
  expect(masters).toEqual(['old', 'new']);
});

test('the last master stands while nobody answers, and a set that is built anew is believed', async () => {
  const answers = { a: says('old', 7), b: says('old', 7) };
  const { finder, masters, problems } = findWith(answers);
  await seconds(1);
  Object.assign(answers, { a: down, b: down });
  await seconds(5);
  expect([finder.master, [...problems]]).toEqual([at('old'), ['down']]);
  answers.a = says('new', 0);
  await seconds(2);
  expect(masters).toEqual(['old', 'new']);
});

test('a refusal is the problem to tell, but only if nobody else answers', async () => {
  const refusal = new Problem('wrong password', true);
  const [alone, helped] = [findWith({ a: refusal, b: down }), findWith({ a: refusal, b: says('main') })];
  await seconds(5);
  expect([[...alone.problems], [...helped.problems]]).toEqual([['wrong password'], []]);
});

test('a server that keeps failing is asked less often', async () => {
  const times = [];
  const ask = async () => (times.push(Date.now()), down);
  const finder = new MasterFinder([at('a')], () => ({ ask, close() {} }));
  onTestFinished(() => finder.close());
  await seconds(20);
  expect(times[1] - times[0]).toBe(250);
  expect(times.filter((time) => time > times[0] + 10_000).length).toBeLessThanOrEqual(10);
});

test('closing leaves no timer', async () => {
  const { finder } = findWith({ a: says('main'), b: down });
  await seconds(1);
  finder.close();
  await seconds(0);
  expect(vi.getTimerCount()).toBe(0);
});
