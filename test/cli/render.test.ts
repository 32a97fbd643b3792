import { describe, expect, test } from 'vitest';
import { toJson } from '../../src/cli/render/json.js';
import { renderMermaid } from '../../src/cli/render/mermaid.js';
import { unpainted } from '../../src/cli/render/paint.js';
import { renderWorkflow } from '../../src/cli/render/plan.js';
import type { RunView } from '../../src/rpc/service.js';
import { printable, shortened } from '../../src/values/printable.js';
import { renderRunList } from '../../src/cli/render/run-list.js';
import { renderRun } from '../../src/cli/render/run.js';
import type { Shape } from '../../src/plan/shape.js';
import { definitionOf } from '../../src/plan/workflow.js';
import { billing, pay } from '../support/flows.js';

const at = (ms: number) => new Date(Date.UTC(2030, 0, 1) + ms);

test('control characters and direction marks are escaped, and other text is left alone', () => {
  expect(printable('a\u001b[2J\r\n\u009b\u202e é🙂')).toBe('a\\u001b[2J\\r\\n\\u009b\\u202e é🙂');
});

test('shortening never splits a character', () => {
  expect(shortened('ab🙂cd', 4)).toBe('ab…');
});

describe('toJson', () => {
  test('gives the types that JSON lacks a plain form', () => {
    const value = {
      date: at(0),
      big: 2n ** 64n,
      map: new Map([[1n, new Set(['a'])]]),
      bytes: new Uint8Array([1, 2, 3]),
      nothing: undefined,
      odd: [NaN, -Infinity, new Date(NaN)],
    };
    expect(JSON.parse(toJson(value))).toEqual({
      date: '2030-01-01T00:00:00.000Z',
      big: '18446744073709551616',
      map: [['1', ['a']]],
      bytes: 'AQID',
      nothing: null,
      odd: ['NaN', '-Infinity', null],
    });
  });

  test('cuts a cycle, but not a value that is only shared', () => {
    const shared = { a: 1 };
    const value: unknown[] = [shared, shared];
    value.push(value);
    expect(toJson(value)).toBe('[{"a":1},{"a":1},"[circular]"]');
  });

  test('is safe for a terminal and still reads back the same', () => {
    const text = '\u001b\u007f\u009b\u202e';
    expect(toJson(text)).toMatch(/^[ -~]+$/);
    expect(JSON.parse(toJson(text))).toBe(text);
  });
});

test("a plan shows a graph's keys and order", () => {
  const shape: Shape = [
    { kind: 'graph', members: [1, 2], keys: ['t1', 't2'], order: [[0, 1]] },
    { kind: 'prepared', name: 'flight', members: [] },
    { kind: 'atLeast', count: 1, members: [3] },
    { kind: 'compensatable', name: 'hotel', members: [] },
  ];
  expect(renderWorkflow({ name: 'trip', version: 2, shape }, 'trip.ts', unpainted)).toEqual([
    'trip v2 in trip.ts: safe',
    'graph',
    '├─ t1: flight (prepared)',
    '└─ t2: atLeast 1 (after t1)',
    '   └─ hotel (compensatable)',
  ]);
});

describe('a run', () => {
  const error = { name: 'Error', message: 'down', code: 503, cause: { name: 'TypeError', message: 'reset' } };
  const run: RunView = {
    id: 'o\n1',
    workflow: 'order',
    version: 1,
    status: 'compensating',
    startedAt: at(0),
    input: { sku: 'book' },
    history: [],
    plan: {
      kind: 'sequence',
      state: 'undoing',
      error,
      attempts: [],
      members: [
        {
          kind: 'compensatable',
          name: 'reserve',
          state: 'undoing',
          output: 12,
          members: [],
          attempts: [
            { handler: 'run', attempt: 1, startedAt: at(0), endedAt: at(20), outcome: 'succeeded' },
            { handler: 'compensate', attempt: 1, startedAt: at(2000) },
          ],
        },
        {
          kind: 'read',
          name: 'quote',
          state: 'failed',
          error,
          members: [],
          attempts: [{ handler: 'run', attempt: 1, startedAt: at(20), endedAt: at(1520), outcome: 'unknown', error }],
        },
      ],
    },
  };

  test('is a tree with attempts and timings, and each error once', () => {
    expect(renderRun(run, at(5000), unpainted)).toEqual([
      'Run o\\n1 of order v1: compensating, started 5s ago',
      '  started  2030-01-01T00:00:00Z',
      '  input    {"sku":"book"}',
      '',
      '↺ sequence  undoing',
      '├─ ↺ reserve (compensatable)  undoing',
      '│    run #1 at +0ms: succeeded in 20ms',
      '│    compensate #1 at +2s: no answer for 3s',
      '│    output 12',
      '└─ ✗ quote (read)  failed',
      '     run #1 at +20ms: unknown in 1.5s',
      '       Error [503]: down',
      '       caused by TypeError: reset',
    ]);
  });

  test('is one row of a list', () => {
    const runs: RunView[] = [
      { ...run, status: 'stuck', reason: 'no answer' },
      { ...run, id: 'order-2', status: 'committed', endedAt: at(90_000) },
    ];
    expect(renderRunList(runs, unpainted)).toEqual([
      'ID       WORKFLOW  STATUS     STARTED               TOOK    WHY',
      'o\\n1     order v1  stuck      2030-01-01T00:00:00Z  -       no answer',
      'order-2  order v1  committed  2030-01-01T00:00:00Z  1m 30s',
    ]);
  });
});

test('a plan and its flowchart name loops, notices and computed values', () => {
  const definitions = [billing, pay].map(definitionOf);
  expect(definitions.flatMap((definition) => renderWorkflow(definition, 'flows.ts', unpainted)).join('\n')).toMatch(
    /months \(loop\)[^]*next \(compute; needs state, wait\)[^]*remind \(notify\)/,
  );
  expect(renderMermaid(definitions).join('\n')).toMatch(
    /\["months round after round"\][^]*\["next<br>compute"\][^]*\("remind<br>notify"\)/,
  );
});
