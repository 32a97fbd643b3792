import { z } from 'zod';
import type { Outcome } from '../../core/facts.js';
import type { Task } from '../../core/task.js';
import { isWindow, type WindowForm } from '../../time/window.js';
import { isEncoded, type Packed } from '../../values/encoding.js';
import type { ErrorInfo } from '../../values/error-info.js';
import { MAX_PROGRESS_BYTES } from '../../worker/progress.js';

const error: z.ZodType<ErrorInfo> = z.looseObject({ name: z.string(), message: z.string() });
const packed: z.ZodType<Packed> = z.lazy(() =>
  z.union([z.string(), z.null(), z.array(packed), z.record(z.string(), packed)]),
);

const outcome: z.ZodType<Outcome> = z.discriminatedUnion('type', [
  z.object({ type: z.literal('succeeded'), output: z.string().optional(), ensured: z.literal(true).optional() }),
  z.object({ type: z.literal('invalid'), error, output: z.string().optional() }),
  z.object({ type: z.literal('refused'), error }),
  z.object({ type: z.literal('unknown'), error, after: z.number().nonnegative().optional() }),
  z.object({
    type: z.literal('deferred'),
    after: z.number().nonnegative().optional(),
    error: error.optional(),
    obstacle: z.enum(['retrying', 'held']).optional(),
  }),
  z.object({ type: z.literal('skipped') }),
]);

const task: z.ZodType<Task> = z.object({
  id: z.string(),
  plan: z.string(),
  node: z.int().nonnegative(),
  handler: z.enum(['run', 'resolve', 'compensate', 'prepare', 'commit', 'abort']),
  attempt: z.int().positive(),
  runId: z.string(),
  input: z.string(),
  needs: z.record(z.string(), packed).optional(),
  output: z.string().optional(),
  window: z.custom<WindowForm>(isWindow).optional(),
  timeout: z.number().positive(),
  step: z.string().optional(),
  trace: z.string().optional(),
  deferrals: z.int().positive().optional(),
  inDoubtSince: z.number().optional(),
});

/** A worker numbers each copy of a task that it takes, so that a second copy is never mistaken for the first. */
const ticket = z.int();
const held = z.tuple([z.string(), ticket]);

export const jobBody = z.array(task);

export const fromWorker = z.object({
  worker: z.string(),
  /** The worker's clock. Grants echo it, so that the worker can tell how old they are. */
  at: z.number(),
  claims: z.array(held),
  /** Tasks that it has no room for. */
  spare: z.array(z.string()),
  /** Tasks whose handler it has called, of those for which it was asked to say so. */
  started: z.array(z.string()).optional(),
  /** By task. It is said once, and may be lost. */
  progress: z.array(z.tuple([z.string(), z.string().max(MAX_PROGRESS_BYTES).refine(isEncoded)])).optional(),
  /** Its capabilities, under their released name. Sent when it opens, with the roll, and with no plans when it closes. */
  repertoire: z.object({ plans: z.array(z.string()), sites: z.array(z.string()).optional() }).optional(),
  /** Each with its own number, by which the coordinator says that it is stored. */
  reports: z.array(z.tuple([z.int(), z.string(), ticket, outcome])),
  /** The answer to a roll call: every task that it is executing. */
  roll: z.object({ epoch: z.string(), held: z.array(held) }).optional(),
});

export const toWorker = z.object({
  granted: z.array(z.tuple([ticket, z.number()])),
  denied: z.array(ticket),
  /** Those of the granted that count towards a rate limit, so that the coordinator wants to hear of their start. */
  rated: z.array(ticket).optional(),
  abort: z.array(z.string()),
  stored: z.array(z.int()),
  /** The epoch of a coordinator that wants to know what the worker runs and holds. */
  roll: z.string().optional(),
});

export type FromWorker = z.infer<typeof fromWorker>;
export type ToWorker = z.infer<typeof toWorker>;

export type Warn = (message: string) => void;

/** A message that is malformed counts as lost. */
export function read<Message>(schema: z.ZodType<Message>, text: string, warn: Warn): Message | undefined {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    warn('A malformed message in Redis was dropped. Is another program using the same prefix?');
    return undefined;
  }
}
