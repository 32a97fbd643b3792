import { isDeepStrictEqual } from 'node:util';
import type { Job, JobsOptions, JobType, Queue } from 'bullmq';
import { checkOptionNames } from '../../api/options.js';
import { isForward } from '../../core/facts.js';
import { messageOf } from '../../errors.js';
import type { Handler } from '../../plan/code.js';
import type { SiteCall } from '../../plan/site.js';
import { NeedsOperator, RetryLater } from '../../worker/endings.js';
import { abortable, pause } from '../abortable.js';
import type { Effects } from '../effects.js';
import { invalidOption } from '../options.js';
import { jobIdOf, parseJobId } from './job-ids.js';

const OPTIONS = ['priority', 'delay', 'attempts', 'backoff', 'lifo'] as const;

export type JobOptions = Pick<JobsOptions, (typeof OPTIONS)[number]>;

/** These outrank the queue's defaults. The job is what stops a repeat, and its stack says which error failed it. */
const KEPT = { removeOnComplete: false, removeOnFail: false, stackTraceLimit: 10 };
/** BullMQ 5 moves the jobs of a paused queue to a list of their own, also under a producer that is on 6. */
const UNFINISHED = ['wait', 'paused', 'active', 'delayed', 'prioritized', 'waiting-children'] as JobType[];
/** BullMQ fails a job with an `UnrecoverableError` of its own when workers keep dying inside it. */
const GIVEN_UP = /^job (stalled|started) more than allowable limit$/;
/** Redis gives these before a script's first write. Up to Redis 6, the code follows the name of the script. */
const NOT_WRITTEN = /(^|: -)(READONLY|OOM|MISCONF|NOREPLICAS|MASTERDOWN|LOADING|BUSY|CLUSTERDOWN|TRYAGAIN)\b/;
const DENIED = /^(NOAUTH|WRONGPASS|NOPERM)\b/;

/** Polling needs no connection of its own, which would need closing, and misses nothing while Redis is away. */
const pollDelayMs = (round: number) => Math.min(5 * 1.5 ** round, 500);

/** The jobs of one call of a handler. */
export class Jobs {
  constructor(
    private readonly queue: Queue,
    private readonly call: SiteCall,
    private readonly effects: Effects,
  ) {}

  async run(name: string, data: unknown, options: JobOptions = {}): Promise<unknown> {
    const { effects, call } = this;
    const { signal } = this.effects;
    if (typeof name !== 'string' || name === '') throw invalidOption("A job's name", 'text', name);
    checkOptionNames(options, OPTIONS, 'job()');
    signal.throwIfAborted();
    const { jobId, earlier } = await this.#orPutOff(this.#find(name, data));
    const didNothing = effects.add();
    if (!earlier) await this.#add(name, data, { ...options, ...KEPT, jobId }, didNothing);
    else await this.#orPutOff(this.#retryIfFailed(earlier));

    const { job, failed } = await this.#ending(jobId);
    if (!failed) return job.returnvalue;
    const message = `The job "${name}" failed: ${job.failedReason}`;
    if (!isRefused(job)) throw new Error(message);
    // The refusal speaks only for the last time that a worker took the job, and `resolve` is asked about an earlier one.
    if (job.attemptsStarted <= 1 && call.handler !== 'resolve') didNothing();
    throw effects.refusal(message);
  }

  /** An undo must not overtake its step. Removes that step's jobs that are still queued, and waits for those at work. */
  async withdrawForward(): Promise<void> {
    for (const id of await this.#unfinished(isForward)) {
      // A job that a worker holds cannot be removed.
      for (let round = 0; (await this.#orPutOff(this.queue.remove(id))) === 0; round++)
        await pause(pollDelayMs(round), this.effects.signal);
    }
  }

  /** Nobody can say whether a step took effect while one of its jobs may yet run. */
  async awaitForward(): Promise<void> {
    for (const id of await this.#unfinished((handler) => handler === 'run')) await this.#ending(id);
  }

  async #unfinished(isWanted: (handler: Handler) => boolean): Promise<string[]> {
    const ids = await this.#orPutOff(this.queue.getRanges(UNFINISHED, 0, -1));
    return ids.filter((id) => {
      const parsed = parseJobId(id);
      return parsed?.key === this.call.key && isWanted(parsed.handler);
    });
  }

  /** The id that this job goes by, and the job if an earlier call has added it. */
  async #find(name: string, data: unknown): Promise<{ jobId: string; earlier: Job | undefined }> {
    const { key, handler } = this.call;
    const number = this.effects.numberOf(name);
    const lookUp = async (owner: Handler) => {
      const jobId = jobIdOf(key, owner, number, name);
      return { jobId, earlier: await this.queue.getJob(jobId) };
    };
    const own = await lookUp(handler);
    if (own.earlier || handler !== 'resolve') return own;
    // A repeat of a job of `run` is that job. If there is none, its id keeps out one that is still on its way to Redis.
    const ofRun = await lookUp('run');
    const isRepeat =
      !ofRun.earlier ||
      isDeepStrictEqual(ofRun.earlier.data, JSON.parse(JSON.stringify(data === undefined ? {} : data)));
    return isRepeat ? ofRun : own;
  }

  async #add(
    name: string,
    data: unknown,
    options: JobsOptions & { jobId: string },
    didNothing: () => void,
  ): Promise<void> {
    try {
      await abortable(this.queue.add(name, data, options), this.effects.signal);
    } catch (error) {
      if (![NOT_WRITTEN, DENIED].some((code) => code.test(messageOf(error)))) throw error;
      // ioredis sends a command again after a lost connection, so the old master may have taken this one.
      if (await this.#orPutOff(this.queue.getJob(options.jobId))) return;
      didNothing();
      throw this.#putOff(error);
    }
  }

  /** A refusal is final, except for the handlers that the engine never gives up on. */
  async #retryIfFailed(job: Job): Promise<void> {
    const { handler, kind } = this.call;
    const canFail = isForward(handler) && handler !== 'resolve' && kind !== 'retriable';
    if ((canFail && isRefused(job)) || !(await job.isFailed())) return;
    this.effects.signal.throwIfAborted();
    await job.retry('failed', { resetAttemptsMade: true, resetAttemptsStarted: true });
  }

  /** For a command that can be tried again at no cost. `Effects` knows whether the call has done anything before it. */
  #orPutOff<Reply>(command: Promise<Reply>): Promise<Reply> {
    const failing = command.catch((cause: unknown) => Promise.reject(this.#putOff(cause)));
    return abortable(failing, this.effects.signal);
  }

  #putOff(cause: unknown): RetryLater {
    const after = this.call.backoff;
    const [code] = DENIED.exec(messageOf(cause)) ?? [];
    if (code === undefined) return new RetryLater({ after, cause });
    const message = `Redis turns the queue "${this.queue.name}" away with ${code}. Check its login and its rights.`;
    return new NeedsOperator(message, { retrying: true, after });
  }

  async #ending(id: string): Promise<{ job: Job; failed: boolean }> {
    const { signal } = this.effects;
    for (let round = 0; ; round++) {
      await pause(pollDelayMs(round), signal);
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
