import type { Redis } from 'ioredis';
import { AmendsError } from '../../errors.js';
import type { Warn } from '../remote/messages.js';
import type { Findings } from './inspection.js';
import type { MasterFinder } from './master-finder.js';
import { Problem, problemOf, replyText, withTlsHint } from './problem.js';
import { formatAddress } from './redis-url.js';

/** How long opening waits for a Redis that is silent. */
const FIRST_TRY_TIMEOUT_MS = 5000;

/** Tells the operator what is wrong with Redis, once for each trouble. It must be made together with its connection. */
export class ConnectionWatch {
  /** Resolves once the first try to connect has ended. Rejects if trying again cannot help. */
  readonly firstTry: Promise<void>;
  /** Why there is no usable connection, as far as is known. */
  trouble: Problem | undefined;
  #opening: { resolve(): void; reject(error: Error): void; timer: NodeJS.Timeout } | undefined;
  /** What has been warned of since Redis last came back or moved, such as the code OOM. */
  readonly #told = new Set<string>();
  #lastFinding: string | undefined;
  #hasAnswered = false;
  #stopped = false;

  constructor(
    private readonly redis: Redis,
    finder: MasterFinder | undefined,
    private readonly inspect: () => Promise<Findings>,
    private readonly warn: Warn,
  ) {
    this.firstTry = new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.#onProblem(new Problem('it does not answer')), FIRST_TRY_TIMEOUT_MS);
      this.#opening = { resolve, reject, timer };
    });
    // It may be rejected before anybody has asked.
    this.firstTry.catch(() => undefined);
    redis.on('ready', () => void this.#onReady());
    redis.on('error', (error: Error) => this.#onError(error));
    redis.on('close', () => {
      if (!this.#hasAnswered && !this.trouble) this.#onError(new Error('Connection is closed.'));
    });
    finder?.on('master', (master, deposed) => {
      this.#told.clear();
      if (deposed) this.#say(`The Redis master has moved from ${formatAddress(deposed)} to ${formatAddress(master)}.`);
    });
    finder?.on('problem', (problem) => {
      if (!finder.master) return this.#onProblem(problem);
      this.#sayOnce('finder', `Nobody can name the Redis master, so a failover would be missed (${problem.message}).`);
    });
  }

  /** Takes the error of a command. One that never reached Redis is the connection's trouble, and told as such. */
  readonly failed = (error: unknown): void => {
    if (this.trouble || this.#opening || !(error instanceof Error) || error.name !== 'ReplyError') return;
    const [code = ''] = error.message.split(' ', 1);
    this.#sayOnce(code, `Redis refuses a command, and work waits until it stops: ${replyText(error.message)}`);
  };

  over<Reply>(command: Promise<Reply>): Promise<Reply> {
    command.catch(this.failed);
    return command;
  }

  stop(): void {
    this.#stopped = true;
    this.#endFirstTry();
  }

  /** Every time, since it may be another server than before. */
  async #onReady(): Promise<void> {
    this.#hasAnswered = true;
    const { refusal, warning } = await this.inspect();
    if (refusal) this.#onProblem(refusal);
    // If it was lost again meanwhile, the findings are empty for that reason alone.
    else if (this.redis.status === 'ready') this.#onUsable(warning);
  }

  #onUsable(warning: string | undefined): void {
    if (this.trouble) {
      this.#say('Redis is back.');
      this.#told.clear();
    }
    this.trouble = undefined;
    if (warning !== undefined && warning !== this.#lastFinding) this.#say(warning);
    this.#lastFinding = warning;
    this.#endFirstTry();
  }

  #onError(error: Error): void {
    const found = problemOf(error, 'Redis');
    const problem = this.#hasAnswered ? found : withTlsHint(found, !!this.redis.options.tls);
    if (problem.isRefusal) return this.#onProblem(problem);
    // Only afterwards does ioredis show whether it has given up, as it does for a port that cannot exist.
    queueMicrotask(() => {
      const isFinal = this.redis.status === 'end';
      this.#onProblem(isFinal ? new Problem(`Cannot connect to Redis: ${found.message}`, true) : problem);
    });
  }

  #onProblem(problem: Problem): void {
    const { message, isRefusal } = problem;
    const isNews = !this.trouble || (isRefusal && !this.trouble.isRefusal);
    if (isNews) this.trouble = problem;
    if (isRefusal && this.#opening) return this.#endFirstTry(message);
    if (isNews) this.#say(isRefusal ? message : `Redis cannot be reached (${message}). Trying again until it can.`);
    this.#endFirstTry();
  }

  #sayOnce(topic: string, message: string): void {
    if (!this.#told.has(topic)) this.#say(message);
    this.#told.add(topic);
  }

  #say(message: string): void {
    if (!this.#stopped) this.warn(message);
  }

  #endFirstTry(refusal?: string): void {
    clearTimeout(this.#opening?.timer);
    if (refusal === undefined) this.#opening?.resolve();
    else this.#opening?.reject(new AmendsError('UnavailableError', refusal));
    this.#opening = undefined;
  }
}
