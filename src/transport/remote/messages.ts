// What a coordinator and a worker put in each other's mailboxes. It is JSON that the first release can read, which passes
// over the fields that it does not know. Only to a party that has stated its `protocol` does anything go as a frame.

import { z } from 'zod/v4';
import type { Outcome } from '../../core/facts.js';
import { isToken } from '../../plan/pending.js';
import { frameOf, FrameReader, FrameWriter, isFrame } from '../../rpc/frame.js';
import { forFirstRelease, isEncoded } from '../../values/encoding.js';
import type { ErrorInfo } from '../../values/error-info.js';
import { bytesOf } from '../../values/limits.js';
import { MAX_PROGRESS_BYTES } from '../../worker/progress.js';
import { isInteger, isNumber, isObject, isText, listOf, tupleOf } from './checks.js';

const error: z.ZodType<ErrorInfo> = z.looseObject({ name: z.string(), message: z.string() });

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
  z.object({ type: z.literal('pending'), token: z.string().refine(isToken), timeout: z.number().positive() }),
  z.object({ type: z.literal('skipped') }),
]);

/** A copy with only the fields that are known, since it will be stored. The commonest needs no schema. */
function outcomeIn(sent: Record<string, unknown>): Outcome {
  const { type, output, ensured } = sent;
  return type === 'succeeded' && isText(output) && ensured === undefined ? { type, output } : outcome.parse(sent);
}

/** A worker numbers each copy of a task that it takes, so that a second copy is never mistaken for the first. */
const isTicket = isInteger;
const tickets = listOf(isTicket);
const held = listOf(tupleOf(isText, isTicket));

const fromWorker = z.object({
  worker: z.string(),
  /** The worker's clock. Grants echo it, so that the worker can tell how old they are. */
  at: z.number(),
  claims: held,
  /** Those of the claims whose grant must bring the task's input. */
  lacking: tickets.optional(),
  /** Tasks that it has no room for. */
  spare: z.array(z.string()),
  /** Tasks whose handler it has called, of those for which it was asked to say so. */
  started: z.array(z.string()).optional(),
  /** By task. It is said once, and may be lost. */
  progress: z.array(z.tuple([z.string(), z.string().max(MAX_PROGRESS_BYTES).refine(isEncoded)])).optional(),
  /** Its capabilities, under their released name. Sent when it opens, with the roll, and with no plans when it closes. */
  repertoire: z
    .object({ plans: z.array(z.string()), sites: z.array(z.string()).optional(), protocol: z.int().optional() })
    .optional(),
  /** Each with its own number, by which the coordinator says that it is stored. */
  reports: listOf(tupleOf(isInteger, isText, isTicket, isObject)).transform((reports) =>
    reports.map(([number, id, ticket, sent]): Report => [number, id, ticket, outcomeIn(sent)]),
  ),
  /** Pieces of large values: the task, its field, the value's key, and how much of it the worker has. */
  wants: z.array(z.tuple([z.string(), z.string(), z.string(), z.int().nonnegative()])).optional(),
  /** The answer to a roll call: every task that it is executing, or whose outcome may come after this message. */
  roll: z.object({ epoch: z.string(), held }).optional(),
});

const toWorker = z.object({
  granted: listOf(tupleOf(isTicket, isNumber)),
  denied: tickets,
  /** For those of the granted that lacked theirs. */
  inputs: listOf(tupleOf(isTicket, isText)).optional(),
  /** Those of the granted that count towards a rate limit, so that the coordinator wants to hear of their start. */
  rated: tickets.optional(),
  abort: z.array(z.string()),
  stored: listOf(isInteger),
  /** The epoch of a coordinator that wants to know what the worker runs and holds. */
  roll: z.string().optional(),
  protocol: z.int().optional(),
});

const pieceHead = z.object({ key: z.string(), offset: z.int() });

export type FromWorker = z.infer<typeof fromWorker>;
export type ToWorker = z.infer<typeof toWorker>;

export type Report = [number: number, task: string, ticket: number, outcome: Outcome];
type Progress = [task: string, value: string];
export type Want = NonNullable<FromWorker['wants']>[number];
export type Piece = z.infer<typeof pieceHead> & { text: string };

export type Warn = (message: string) => void;

/** A message holds no more than this, unless it holds only one thing. */
export const MAX_MESSAGE_BYTES = 1024 * 1024;

/** Groups things into messages, in their order. */
export function cutByBytes<Item>(items: readonly Item[], bytesOfItem: (item: Item) => number): Item[][] {
  const groups: Item[][] = [];
  let room = -1;
  for (const item of items) {
    const bytes = bytesOfItem(item);
    if (bytes > room) {
      groups.push([]);
      room = MAX_MESSAGE_BYTES;
    }
    groups.at(-1)?.push(item);
    room -= bytes;
  }
  return groups;
}

export function bytesOfReport([, id, , outcome]: Report): number {
  const output = 'output' in outcome ? (outcome.output ?? '') : '';
  return id.length + bytesOf(output) + ('error' in outcome ? bytesOf(JSON.stringify(outcome.error ?? null)) : 0);
}

/** One message, unless there are more reports and progress than fit in one. */
export function writeFromWorker(message: FromWorker, { asFrames }: { asFrames: boolean }): string[] {
  const { worker, at } = message;
  const reports = asFrames ? message.reports : message.reports.map((report) => withOutput(report, forFirstRelease));
  const progress = asFrames ? message.progress : message.progress?.flatMap(progressForFirstRelease);
  // Progress goes first, since it is ignored after its task's report.
  const [first = [], ...further] = cutByBytes([...(progress ?? []), ...reports], (item) =>
    isProgress(item) ? item[0].length + bytesOf(item[1]) : bytesOfReport(item),
  );
  const messages = [
    withItems(message, first),
    ...further.map((items) => withItems({ worker, at, claims: [], spare: [], reports: [] }, items)),
  ];
  return messages.map((each) => {
    if (!asFrames) return JSON.stringify(each);
    const frame = new FrameWriter();
    const sent = each.reports.map((report) => withOutput(report, (output) => frame.addText(output)));
    return frame.text(JSON.stringify({ ...each, reports: sent }));
  });
}

export function readFromWorker(text: string, warn: Warn): FromWorker | undefined {
  return orDropped(warn, () => {
    if (!isFrame(text)) return fromWorker.parse(JSON.parse(text));
    const frame = new FrameReader(text);
    const message = JSON.parse(frame.head) as FromWorker;
    message.reports = message.reports.map((report) => withOutput(report, (ref) => frame.text(ref)));
    return fromWorker.parse(message);
  });
}

/** Only a worker that reads frames asks for inputs. */
export function writeToWorker(message: ToWorker): string {
  if (!message.inputs) return JSON.stringify(message);
  const frame = new FrameWriter();
  const inputs = message.inputs.map(([ticket, input]) => [ticket, frame.addText(input)]);
  return frame.text(JSON.stringify({ ...message, inputs }));
}

export function writePiece({ key, offset, text }: Piece): string {
  return `${frameOf(JSON.stringify({ key, offset }))}\n${text}`;
}

export function readToWorker(text: string, warn: Warn): ToWorker | Piece | undefined {
  return orDropped(warn, () => {
    if (!isFrame(text)) return toWorker.parse(JSON.parse(text));
    const end = text.indexOf('\n');
    const frame = new FrameReader(end < 0 ? text : text.slice(0, end));
    if (end >= 0) return { ...pieceHead.parse(JSON.parse(frame.head)), text: text.slice(end + 1) };
    const message = JSON.parse(frame.head) as ToWorker;
    message.inputs = message.inputs?.map(([ticket, ref]) => [ticket, frame.text(ref)]);
    return toWorker.parse(message);
  });
}

const isProgress = (item: Report | Progress): item is Progress => item.length === 2;

function withItems(message: FromWorker, items: (Report | Progress)[]): FromWorker {
  const progress = items.filter(isProgress);
  const reports = items.filter((item): item is Report => !isProgress(item));
  return { ...message, reports, progress: progress.length > 0 ? progress : undefined };
}

function withOutput(report: Report, map: (output: string) => unknown): Report {
  const [number, id, ticket, outcome] = report;
  if (!('output' in outcome) || outcome.output === undefined) return report;
  return [number, id, ticket, { ...outcome, output: map(outcome.output) as string }];
}

/** The first release drops a whole message for one value of progress that is too long. */
function progressForFirstRelease([id, value]: Progress): Progress[] {
  const text = forFirstRelease(value);
  return text.length > MAX_PROGRESS_BYTES ? [] : [[id, text]];
}

/** A message that is malformed counts as lost. */
export function orDropped<Message>(warn: Warn, read: () => Message): Message | undefined {
  try {
    return read();
  } catch {
    warn('A malformed message in Redis was dropped. Is another program using the same prefix?');
    return undefined;
  }
}
