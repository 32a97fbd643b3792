import { expect, test } from 'vitest';
import * as checker from '../simulation/isolation/checker.js';

const TYPES = { '+': 'done', '!': 'refused', '-': 'undo' };

/** `A+x` is a step of A done at the site x, `A!x` refused and `A-x` compensated. A run that compensates has aborted. */
function sagas(events, { declared = {}, retriable = [] } = {}) {
  const history = { runs: {}, sites: {} };
  for (const [by, sign, site] of events.split(' ')) {
    const decision = events.includes(`${by}-`) ? 'abort' : 'commit';
    history.runs[by] = { workflow: by, decision, declared: declared[by] ?? ['x', 'y'] };
    const kind = retriable.includes(by + site) ? 'retriable' : 'compensatable';
    (history.sites[site] ??= []).push({ by, type: TYPES[sign], step: site, kind, reads: [], writes: ['all'] });
  }
  return history;
}

/** `w1(a)` is a write of the item a by run 1, and L is a local transaction. */
function operations(sites) {
  const history = { runs: {}, sites: {} };
  for (const [site, text] of Object.entries(sites)) {
    history.sites[site] = text.split(' ').map(([mode, by, , item]) => {
      const access = { transaction: by, reads: mode === 'r' ? [item] : [], writes: mode === 'w' ? [item] : [] };
      if (by === 'L') return { type: 'local', ...access };
      history.runs[by] = { workflow: by, decision: 'commit' };
      return { by, type: 'done', step: site, ...access };
    });
  }
  return history;
}

test.each([
  ['A+x A!y B+x B+y A-x', {}, '(3)', false, false, false],
  ['A+x B+x B+y A!y A-x', {}, '(3)', true, false, true],
  ['A+x A!y B+x B+y A+y', { retriable: ['Ay'] }, '(2)', true, true, false],
  ['A+x A+y B+x B+y A!z A-y A-x', { declared: { A: ['x', 'y', 'z'] } }, undefined, true, true, true],
  ['A+x A+y A-y', {}, '(1)', true, true, true],
])('%s', (events, options, clause, ...holds) => {
  const history = sagas(events, options);
  expect(checker.src(history)?.slice(0, 3)).toBe(clause);
  expect([checker.noMixedView, checker.allOrNone, checker.isolatedRecoveries].map((check) => !check(history))).toEqual(
    holds,
  );
});

test.each([
  ['H1', 'w1(a) w2(a)', 'w2(b) w1(b)', false, false],
  ['H2', 'w1(a) r2(a)', 'rL(c) w1(c) r2(b) wL(b)', false, true],
  ['H3', 'w1(a) rL(a) wL(b) r2(b)', 'w2(c) r1(c)', false, false],
  ['H4', 'w1(a) r2(a)', 'w1(c) rL(c) wL(b) r2(b)', true, true],
  ['one run overtaking another', 'w2(a) w1(a)', 'w1(b) w2(b)', false, false],
])('%s', (_name, A, B, ordered, quasi) => {
  const history = operations({ A, B });
  expect([!checker.ordered(history), !checker.quasi(history)]).toEqual([ordered, quasi]);
});

test('with tickets, H2 is not serializable even inside its site', () => {
  const { sites } = operations({ B: 'rL(c) w1(t) w1(c) w2(t) r2(b) wL(b)' });
  expect(checker.localCycle(sites.B)).toContain('cycle');
});

test('keys that do not conflict order nothing, although their sites do', () => {
  const history = operations({ s: 'r1(a) r2(b)', t: 'w2(c) r1(c)' });
  expect(checker.serializableOnKeys(history)).toBeUndefined();
  expect(checker.forwardSerializable(history)).toContain('cycle');
  expect(checker.serializableOnKeys(operations({ s: 'r1(a) w2(a)', t: 'w2(c) r1(c)' }))).toContain('cycle');
});

test('a list that misses a moving item is a cycle, but not one that counts it twice', () => {
  const twice = /^L\(\S+,\S+ (M\(s,t\) )+$/;
  expect(checker.noInstance(sagas('L+s M+s M+t L+t'), twice)).toBe('it holds L(t,s) M(s,t) ');
  expect(checker.noInstance(sagas('M+s L+s L+t M+t'), twice)).toBeUndefined();
  expect(checker.forwardSerializable(sagas('M+s L+s L+t M+t'))).toContain('cycle');
});
