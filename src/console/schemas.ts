import { z } from 'zod/v4';
import type { HistoryEntry, StepStatus } from '../api/types.js';
import { runStatuses } from '../core/status.js';

// What the API answers with. These describe it in the OpenAPI document, and the tests hold real answers to them.

const instant = z.iso.datetime();
const status = z.enum(runStatuses);
const value = z
  .unknown()
  .describe('A Date is ISO text, a bigint is digits in text, a Map is a list of pairs, and bytes are base64.');

const error = z.looseObject({ name: z.string(), message: z.string(), step: z.string().optional() });

export const summary = z.object({
  id: z.string(),
  workflow: z.string(),
  version: z.int(),
  status,
  startedAt: instant,
  endedAt: instant.optional(),
  reason: z.string().optional().describe('Why the run is stuck or waiting.'),
});

const ended = { startedAt: instant, endedAt: instant };

const result = z.discriminatedUnion('status', [
  z.object({
    status: z.literal('committed'),
    output: value,
    kept: z.record(z.string(), value).describe('The output of each step whose effect stands.'),
    value: z.number(),
    ...ended,
  }),
  z.object({ status: z.literal('aborted'), error, ...ended }),
  z.object({ status: z.literal('undone'), ...ended }),
]);

/** Text, and no enum, so that a generated client goes on working when a release adds a word. */
const oneOf = <Word extends string>(words: Record<Word, true>) =>
  z.string().describe(`One of ${Object.keys(words).join(', ')}. A later release may add more.`);

const entryType = oneOf<HistoryEntry['type']>({
  started: true,
  began: true,
  stopping: true,
  committing: true,
  aborting: true,
  committed: true,
  aborted: true,
  undoing: true,
  undone: true,
  retried: true,
  warning: true,
  waiting: true,
  checked: true,
  dispatched: true,
  queued: true,
  claimed: true,
  succeeded: true,
  refused: true,
  deferred: true,
  unknown: true,
  invalid: true,
  skipped: true,
  pending: true,
  completed: true,
  waived: true,
  failed: true,
  stuck: true,
  resolved: true,
  signalled: true,
  decided: true,
  round: true,
});

const stepState = oneOf<StepStatus>({
  pending: true,
  unused: true,
  waiting: true,
  running: true,
  awaiting: true,
  held: true,
  succeeded: true,
  failed: true,
  undoing: true,
  undone: true,
  stuck: true,
});

const entry = z.looseObject({
  at: instant,
  type: entryType,
  step: z.string().optional(),
  handler: z.string().optional(),
  attempt: z.int().optional(),
  output: value.optional(),
  error: error.optional(),
  token: z.string().optional().describe('On "pending" and "completed".'),
  round: z.int().optional().describe('On "round": its index, from 0. The output is the state that it begins with.'),
  id: z.string().optional().describe('On "signalled": the id that its sender gave.'),
  until: instant.optional().describe('When a wait ends. On "started": when the run begins.'),
});

export const report = summary.extend({
  input: value,
  parent: z.object({ id: z.string(), step: z.string() }).optional(),
  result: result.optional().describe('Present once the run has ended.'),
  history: z.array(entry),
});

export const description = summary.omit({ startedAt: true, endedAt: true }).extend({
  input: value,
  labels: z.record(z.string(), z.string()),
  steps: z
    .record(
      z.string(),
      z.object({
        state: stepState,
        key: z.string().optional().describe('Its idempotency key.'),
        output: value.optional(),
        token: z.string().optional().describe('The last that its handler gave to pending().'),
      }),
    )
    .describe(
      'By name, as "reserve" or "scan[1]". A step is "pending" until it begins, and "awaiting" while the outcome of ' +
        'its token has not come. The output of a loop is its present state.',
    ),
});

export const output = z.object({ output: value });

export const page = z.object({
  runs: z.array(summary),
  next: z.string().nullable().describe('The cursor of the next page. Only null means that there is none.'),
  searchedTo: instant.optional().describe('The page is short because the scan stopped at a run that started then.'),
});

export const counts = z.record(status, z.int());

export const workflows = z.object({
  workflows: z.array(
    z.object({
      name: z.string(),
      version: z.int(),
      steps: z.int(),
      deadline: z.number().optional().describe('In milliseconds from the start of a run.'),
      input: z.record(z.string(), z.unknown()).describe('The JSON Schema of its input.'),
      schedules: z.array(
        z.object({
          name: z.string(),
          cron: z.string(),
          zone: z.string(),
          overlap: z.string(),
          missed: z.string(),
          nextTick: instant.optional(),
        }),
      ),
    }),
  ),
});

export const started = z.object({ id: z.string() });

export const recorded = z.object({ id: z.string(), status: z.literal('recorded') });

export const signalled = recorded.extend({
  status: z
    .enum(['recorded', 'delivered', 'kept', 'unused', 'repeated'])
    .describe('It is "recorded" if the signal has no id, and otherwise one of the others.'),
});

export const completed = z.object({ status: z.enum(['applied', 'kept', 'repeated']) });

export const cancelled = z.object({
  id: z.string(),
  status: z.enum(['cancelled', 'void', 'pending']),
  message: z.string(),
});

export const problem = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  detail: z.string(),
  code: z.string().describe('The name of the error, such as RunNotFoundError.'),
});
