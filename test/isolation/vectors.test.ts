import { accessGraph, forbid, keyLocks, marks, polarized, siteGraph, siteQueue, syncPoints } from 'amends/isolation';
import { describe, expect, test } from 'vitest';
import { scriptedRuns } from './scripted-runs.js';

const xy = { A: 'x y', B: 'x y' };
const mover = 'take=s put=t';
const lister = 'ls=r:s lt=r:t';

// A policy, the plans in order of age, the events, and the verdicts on those that ask.
const VECTORS = [
  [keyLocks(), { 1: 's.a t.b', 2: 't.b s.a' }, '1+s 2?t 1?t 1+t 2?t 1. 2?t', 'wait 1, admit, wait 1, admit'],
  [keyLocks(), { 1: 'r:s.a r:t.c', 2: 'r:s.a t.d' }, '1+s 2?s 2+s 2?t', 'admit, admit'],
  [keyLocks(), { 1: 'r:s.a', 2: 's.a' }, '2?s 1+s 1. 2?s', 'wait 1, admit'],
  [keyLocks(), { 1: 's', 2: 'r:s.a', 3: 'r:s' }, '2?s 3?s 1+s 1. 2?s 3?s', 'wait 1, wait 1, admit, admit'],
  [keyLocks(), { 1: 's.a t.a', 2: 's.a' }, '1+s 2?s 1!t 1?-s 2?s 1-s 2?s', 'wait 1, admit, wait 1, admit'],

  [siteGraph(), xy, 'A+x B?x A+y B?x', 'wait A, admit'],
  [siteGraph(), xy, 'A+x A!y B?x A-x B?x', 'wait A, admit'],
  [siteGraph(), { A: 'x y z', B: 'x y' }, 'A+x A+y B+x A!z A?-y B+y A?-y', 'wait B, admit'],
  [siteGraph(), { B: 'y z', A: 'x y', C: 'z x' }, 'B+y A+x A+y A. C?z B+z C?z', 'wait B, admit'],
  [siteGraph(), { A: 'x y', B: 'x z' }, 'A+x B?x', 'admit'],
  [siteGraph(), { A: 'x y again=x', B: 'x' }, 'A+x B?x A+y A+again B?x A. B?x', 'wait A, wait A, admit'],

  [siteQueue({ hold: 'step' }), { 1: 'a b', 2: 'b a' }, '2?b 1?a 1+a 1+b 2?b', 'wait 1, admit, admit'],
  [siteQueue({ hold: 'step' }), { 1: 'a b', 2: 'a b' }, '1+a 2?a 2+a 2?b 1+b 2?b', 'admit, wait 1, admit'],
  [siteQueue(), { 1: 't:a t:b', 2: 'a b' }, '1%a 2?a 1!a 2?a 1+a 2?a', 'wait 1, wait 1, admit'],
  [siteQueue(), { 1: 'a b', 2: 'a b' }, '1+a 2?a 1+b 2?a 1. 2?a', 'wait 1, wait 1, admit'],
  [siteQueue({ hold: 'step' }), { 1: 'a b', 2: 'a b' }, '1+a 1!b 1?-a 2+a 1?-a', 'wait 2, admit'],

  [accessGraph(), { 1: 'a b', 2: 'a b' }, '1+a 2?a 1+b 1. 2?a', 'wait 1, admit'],
  [accessGraph(), { 1: 'a b', 2: 'b c', 3: 'a c' }, '1+a 2+b 3?a 1+b 1. 3?a 2+c 2. 3?a', /^wait ., wait 2, admit$/],
  [accessGraph(), { 1: 'a b', 2: 'a b', 3: 'b c' }, '1+a 2?a 3?b', 'wait 1, wait 2'],
  [accessGraph({ hold: 'run' }), { 1: 'a b', 2: 'b c' }, '1+a 2?b', 'wait 1'],

  [syncPoints(), { 1: 's t', 2: 'r:s' }, '1+s 2?s 1?t 2?s', 'wait 1, admit, admit'],
  [syncPoints(), { 1: 's t', 2: 't s' }, '1+s 2+t 1?t 2?s 1?t', 'wait 2, abort, admit'],
  // Its pivot claims the site of the retriable step after it.
  [syncPoints(), { 1: 'p:s t:t', 2: 'r:t u' }, '2+t 1?s 2+u 1?s', 'wait 2, admit'],

  [forbid('noDoubleCount(L, M)'), { L: lister, M: mover }, 'L+ls M+take M?put L+lt M?put', 'wait L, admit'],
  [forbid('L(_,_) M(take,put)+'), { L: lister, M: mover }, 'L+ls M+take M?put L+lt M?put', 'wait L, admit'],
  [forbid('noDoubleCount(L, M)'), { M: mover, L: lister }, 'M+take L+ls L?lt L+lt M?put', 'admit, admit'],
  [forbid('serializable'), { M: mover, L: lister }, 'M+take L+ls L?lt M+put L?lt', 'wait M, admit'],
  [forbid('isolate(L)'), { L: lister, M: mover, N: mover }, 'L+ls L+lt L. M+take N+take N?put', 'admit'],
  [forbid('compatible(M, N)'), { M: mover, N: mover, L: lister }, 'M+take N+take N+put L+ls L?lt', 'wait M'],
  [
    forbid('noDoubleCount(L, M)', { undo: true }),
    { L: 'lt=r:t ls=r:s', M: `${mover} u` },
    'M+take L+lt L+ls M+put M!u M?-put',
    'admit',
  ],

  // Retriable steps keep their places in the line for a site.
  [
    forbid('isolate(L)'),
    { M: 'a', N: 't:b t:a', O: 't:c t:a', L: 'z' },
    'N+b O+c M?a N?a O?a M+a N?a',
    'admit, wait M, wait N, admit',
  ],

  ...[
    [xy, 'A+x B+x A!y A-x B?y', 'abort', 'abort'],
    [{ A: 'x y z', B: 'y x' }, 'A+x A+y A!z A-y B+y B?x A-x B?x', 'wait A, admit', 'wait A, admit'],
    [xy, 'A+x B+x B?y', 'wait A', 'admit'],
    [{ A: 'x y', B: 'y w' }, 'A+x A!y B+y B?w', 'admit', 'admit'],
    [{ A: 'x y', B: 'x p:w t:v' }, 'A+x B+x B?w A!y B?w', 'wait A, abort', 'wait A, abort'],
    [{ A: 'p:x t:y', B: 'x y' }, 'A+x A!y B+x B?y', 'admit', 'wait A'],
    [{ A: 'p:x t:y', B: 'x y' }, 'A+x A!y B+x A+y B?y', 'admit', 'admit'],
  ].flatMap(([plans, events, ofMarks, ofPolarized]) => [
    [marks(), plans, events, ofMarks],
    [polarized(), plans, events, ofPolarized],
  ]),
];

describe.each([
  ['', false],
  [', with a restart after each event', true],
])('the vectors%s', (_name, restarts) => {
  test.each(VECTORS.map(([policy, ...rest]) => [policy.name, ...rest, policy]))(
    '%s %j: %s',
    async (_policy, plans, events, verdicts, policy) => {
      const { play } = await scriptedRuns(policy, plans, { restarts });
      expect(await play(events)).toMatch(typeof verdicts === 'string' ? new RegExp(`^${verdicts}$`) : verdicts);
    },
  );
});
