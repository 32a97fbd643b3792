import type { Job, JobsOptions, JobType, Queue } from 'bullmq';
import { checkOptionNames } from '../../api/options.js';
import { isForward } from '../../core/facts.js';
import type { SiteCall } from '../../plan/site.js';
import { Refusal, RetryLater } from '../../worker/endings.js';
import { abortable, pause } from '../abortable.js';
import type { Effects } from '../effects.js';
import { invalidOption } from '../options.js';
import { jobIdOf, parseJobId } from './job-ids.js';

const OPTIONS = ['priority', 'delay', 'attempts', 'backoff', 'lifo'] as const;

export type JobOptions = Pick<JobsOptions, (typeof OPTIONS)[number]>;

/** These outrank the queue's defaults. The job is what stops a repeat, and its stack says which error failed it. */
const KEPT = { removeOnComplete: false, removeOnFail: false, stackTraceLimit: 10 };
const UNFINISHED: JobType[] = ['wait', 'active', 'delayed', 'prioritized', 'waiting-children'];
/** BullMQ fails a job with an `UnrecoverableError` of its own when workers keep dying inside it. */
const GIVEN_UP = /^job (stalled|started) more than allowable limit$/;

/** Polling needs no connection of its own, which would need closing, and misses nothing while Redis is away. */
const pollDelay = (round: number) => Math.min(5 * 1.5 ** round, 500);

/** The jobs of one call of a handler. */
export class Jobs {
  constructor(
    private readonly queue: Queue,
    private readonly call: SiteCall,
    private readonly effects: Effects,
  ) {}

  async run(name: string, data: unknown, options: JobOptions = {}): Promise<unknown> {
    const { queue, effects, call } = this;
    const { signal } = this.effects;
    if (typeof name !== 'string' || name === '') throw invalidOption("A job's name", 'text', name);
    checkOptionNames(options, OPTIONS, 'job()');
    signal.throwIfAborted();
    const jobId = jobIdOf(call.key, call.handler, this.effects.numberOf(name), name);

    const earlier = await abortable(queue.getJob(jobId), signal).catch((cause: unknown) => {
      throw effects.ending(new RetryLater({ cause }));
    });
    const didNothing = effects.add();
    if (!earlier) await abortable(queue.add(name, data, { ...options, ...KEPT, jobId }), signal);
    else if (await abortable(this.#deservesAnotherGo(earlier), signal)) {
      await abortable(earlier.retry('failed', { resetAttemptsMade: true, resetAttemptsStarted: true }), signal);
    }

    const { job, failed } = await this.#ending(jobId);
    if (!failed) return job.returnvalue;
    const message = `The job "${name}" failed: ${job.failedReason}`;
    if (!isRefused(job)) throw new Error(message);
    // The refusal speaks only for the last time that a worker took the job.
    if (job.attemptsStarted <= 1) didNothing();
    throw effects.ending(new Refusal(message));
  }

  /** An undo must not overtake its step. Removes that step's jobs that are still queued, and waits for those at work. */
  async withdrawForward(): Promise<void> {
    const { queue } = this;
    const { signal } = this.effects;
    for (const id of await abortable(queue.getRanges(UNFINISHED, 0, -1), signal)) {
      const parsed = parseJobId(id);
      if (parsed?.key !== this.call.key || !isForward(parsed.handler)) continue;
      // A job that a worker holds cannot be removed.
      for (let round = 0; (await abortable(queue.remove(id), signal)) === 0; round++)
        await pause(pollDelay(round), signal);
    }
  }

  /** A refusal is final, except for the handlers that the engine never gives up on. */
  async #deservesAnotherGo(job: Job): Promise<boolean> {
    const canFail = isForward(this.call.handler) && this.call.kind !== 'retriable';
    return !(canFail && isRefused(job)) && (await job.isFailed());
  }

  async #ending(id: string): Promise<{ job: Job; failed: boolean }> {
    const { signal } = this.effects;
    for (let round = 0; ; round++) {
      await pause(pollDelay(round), signal);
      const job = await abortable(this.queue.getJob(id), signal);
      if (!job) throw new Error(`The job ${id} was removed before its result could be read, so it may have run.`);
      if (!job.finishedOn) continue;
      const state = await abortable(job.getState(), signal);
      // It may have been retried between the two reads.
      const again = await abortable(this.queue.getJob(id), signal);
      if (again?.finishedOn !== job.finishedOn) continue;
      if (state === 'completed' || state === 'failed') return { job, failed: state === 'failed' };
    }
  }
}

/** BullMQ keeps no type of an error, only its stack, which starts with its name. */
function isRefused({ stacktrace, failedReason }: Job): boolean {
  return /^UnrecoverableError\b/.test(stacktrace?.at(-1) ?? '') && !GIVEN_UP.test(failedReason);
}
