import { parallel, sequence } from 'amends';
import { expect, test } from 'vitest';
import { brokenInvariant } from '../../src/core/invariants.js';
import { findNode } from '../../src/core/state.js';
import { CoreRun } from '../support/core-run.js';

const underWay = () =>
  new CoreRun(({ compensatable, read, pivot }) =>
    sequence(compensatable('a'), parallel(read('b'), read('c')), pivot('p')),
  ).succeed('run a', 'run b').state;

test.for([
  ['its counts are those of its members', (run) => run.root.succeeded++],
  ['a dropped group has dropped its members', (run) => (run.root.undo = 'waiting')],
  ['only a step that has an undo needs cleaning up', (run) => (run.nodes[3].cleanup = 'needed')],
  ['an effect that is kept can be undone or committed', (run) => (run.nodes[1].cleanup = 'none')],
  ['a granted retry is used up by the next dispatch', (run) => (run.nodes[4].retryGranted = true)],
  ['its counts are those of its steps', (run) => run.openPivots++],
  ['it ends decided', (run) => (run.ended = true)],
])('a run that is tampered with breaks "%s"', ([claim, tamper]) => {
  const run = underWay();
  expect(brokenInvariant(run)).toBeUndefined();
  tamper(run);
  expect(brokenInvariant(run)).toContain(claim);
});

test('a node keeps its id and its key when the ids before it have gaps', () => {
  const run = new CoreRun(({ read, each, compensatable }) =>
    sequence(read('list'), each('items', { over: () => [1], plan: () => sequence(compensatable('a'), read('b')) })),
  );
  run.state.nextNodeId += 100;
  expect(run.succeed('run list').task('run a').id).toBe('nonce-104-1');
  expect([2, 3, 102, 103, 105, 106].map((id) => findNode(run.state, id)?.id)).toEqual([
    2,
    undefined,
    undefined,
    103,
    105,
    undefined,
  ]);
  expect(run.succeed('run a').refuse('run b').task('compensate a').id).toBe('nonce-104-2');
  expect(run.succeed('compensate a').status).toBe('aborted');
});
