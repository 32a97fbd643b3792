// The text of a job. It is a frame, or, for a queue that a worker of the first release reads, a list of tasks as JSON.

import { z } from 'zod/v4';
import type { Task } from '../../core/task.js';
import { messageOf } from '../../errors.js';
import type { Handler } from '../../plan/code.js';
import { FrameReader, FrameWriter, isFrame, mapFields } from '../../rpc/frame.js';
import { isWindow } from '../../time/window.js';
import { forFirstRelease, type Encoded, type Packed } from '../../values/encoding.js';
import { bytesOf, fitsIn, MIB } from '../../values/limits.js';
import { fits, isAnything, isInteger, isNumber, isObject, isText, listOf, objectOf, optional } from './checks.js';
import { orDropped, type Warn } from './messages.js';
import { bytesIn, type Apart, type Field, type LargeValues } from './large-values.js';

/** The values of one task. Only a run of format 1 can have more. */
const MAX_TASK_BYTES = 256 * MIB;
/** A worker of the first release takes them all in the job. */
const MAX_FIRST_RELEASE_TASK_BYTES = 64 * MIB;

/**
 * An input of this size is left out of the job, where BullMQ would escape it again for each step of its run. A worker that
 * has not kept it from an earlier step says so with its claim, and gets it with the grant.
 */
const INPUT_WITH_GRANT = { minChars: 256, maxChars: 32 * 1024 };

/** A task as a worker is offered it. It holds blanks for the values that are `apart`, and for an input that it lacks. */
export interface Offer {
  task: Task;
  apart?: Apart[];
  lacksInput?: true;
}

/** Why a task cannot be sent. */
export class Unsendable extends Error {
  override readonly name = 'TooLargeError';
}

export interface JobWriter {
  /** Of the tasks that have been added. */
  readonly bytes: number;
  /** Returns false, and adds nothing, if the job would grow past `maxBytes`. A first task always fits, or throws. */
  add(task: Task, maxBytes: number): boolean;
  body(): string;
}

export class FrameJobWriter implements JobWriter {
  readonly #frame = new FrameWriter();
  #tasks = '';
  #headBytes = 0;

  constructor(private readonly large: LargeValues) {}

  get bytes(): number {
    return this.#frame.bytes + this.#headBytes;
  }

  add(task: Task, maxBytes: number): boolean {
    const { kept, apart, bytes } = this.large.split(task, MAX_TASK_BYTES) ?? tooLarge(MAX_TASK_BYTES, '');
    if (this.#tasks !== '' && this.bytes + bytes > maxBytes) return false;
    const { input, needs, output } = kept;
    const sent = {
      ...kept,
      input: goesWithGrant(input) ? undefined : this.#frame.addText(input),
      needs: needs && this.#frame.add(needs),
      output: output === undefined ? output : this.#frame.addText(output),
    };
    const text = JSON.stringify(apart ? { ...sent, apart } : sent);
    this.#tasks += (this.#tasks && ',') + text;
    this.#headBytes += bytesOf(text);
    return true;
  }

  body(): string {
    return this.#frame.text(`[${this.#tasks}]`);
  }
}

export class FirstReleaseJobWriter implements JobWriter {
  bytes = 0;
  #tasks = '';
  readonly #converted = new Map<Encoded, Encoded>();

  add(task: Task, maxBytes: number): boolean {
    const limit = MAX_FIRST_RELEASE_TASK_BYTES;
    const advice = ' for a worker of the first release. Upgrade the workers';
    if (bytesIn([task.input, task.output ?? null, task.needs ?? null]) > limit) tooLarge(limit, advice);
    let text: string;
    try {
      text = JSON.stringify(withValues(task, (packed) => this.#convert(packed)));
    } catch (error) {
      throw new Unsendable(`The step's values cannot be written (${messageOf(error)})${advice}.`);
    }
    if (!fitsIn(limit, text)) tooLarge(limit, advice);
    const bytes = bytesOf(text);
    if (this.#tasks !== '' && this.bytes + bytes > maxBytes) return false;
    this.#tasks += (this.#tasks && ',') + text;
    this.bytes += bytes;
    return true;
  }

  body(): string {
    return `[${this.#tasks}]`;
  }

  #convert(packed: Packed): Packed {
    if (packed === null) return null;
    if (Array.isArray(packed)) return packed.map((item) => this.#convert(item));
    if (typeof packed !== 'string') return mapFields(packed, (item) => this.#convert(item));
    const converted = this.#converted.get(packed) ?? forFirstRelease(packed);
    this.#converted.set(packed, converted);
    return converted;
  }
}

const field: z.ZodType<Field> = z.union([z.enum(['input', 'output']), z.templateLiteral(['needs.', z.string()])]);

const HANDLERS: readonly unknown[] = ['run', 'resolve', 'compensate', 'prepare', 'commit', 'abort'] satisfies Handler[];
const isCount = (value: unknown): value is number => isInteger(value) && value > 0;

/** An input or output is checked as it is looked up in the frame. */
const sentTasks = listOf(
  objectOf({
    id: isText,
    plan: isText,
    node: (node): node is number => isInteger(node) && node >= 0,
    handler: (handler): handler is Handler => HANDLERS.includes(handler),
    attempt: isCount,
    runId: isText,
    input: isAnything,
    needs: optional(isObject),
    output: isAnything,
    cause: optional(objectOf({ name: isText, message: isText })),
    token: optional(isText),
    window: optional(isWindow),
    timeout: (timeout): timeout is number => isNumber(timeout) && timeout > 0,
    step: optional(isText),
    trace: optional(isText),
    deferrals: optional(isCount),
    inDoubtSince: optional(isNumber),
    apart: optional(fits(z.array(z.object({ field, key: z.string(), chars: z.int().positive() })))),
  }),
);

export function readJob(body: string, warn: Warn): Offer[] {
  const read = (): Offer[] => {
    // The first release's values are all in the head of a frame that holds none.
    const frame = new FrameReader(isFrame(body) ? body : '');
    return sentTasks.parse(JSON.parse(isFrame(body) ? frame.head : body)).map((sent) => {
      const { apart, input, needs, output } = sent;
      const task = sent as Task;
      task.input = input === undefined ? '' : frame.text(input);
      if (needs) task.needs = mapFields(needs, (ref) => frame.packed(ref));
      if (output !== undefined) task.output = frame.text(output);
      return { task, apart, lacksInput: input === undefined || undefined };
    });
  };
  return orDropped(warn, read) ?? [];
}

export function goesWithGrant({ length }: Encoded): boolean {
  return length >= INPUT_WITH_GRANT.minChars && length <= INPUT_WITH_GRANT.maxChars;
}

function withValues(task: Task, map: (packed: Packed) => unknown): object {
  const { input, needs, output } = task;
  return {
    ...task,
    input: map(input),
    needs: needs && map(needs),
    output: output === undefined ? output : map(output),
  };
}

function tooLarge(maxBytes: number, advice: string): never {
  throw new Unsendable(`The step's input and needs are larger than the limit of ${maxBytes / MIB} MiB${advice}.`);
}
