import type { Handler, StepKind } from './shape.js';

/** One call of one handler, as a site is told of it. */
export interface SiteCall {
  /** The step's name. */
  readonly step: string;
  /** A `notify` step is told as `retriable`: a write that has no undo. */
  readonly kind: Exclude<StepKind, 'notify'>;
  readonly handler: Handler;
  readonly key: string;
  readonly runId: string;
  readonly attempt: number;
  readonly signal: AbortSignal;
  /** The log holds a success of this step. Only `compensate`, `commit` and `abort` can find this true. */
  readonly succeeded: boolean;
  /** A delay for `RetryLater`, in milliseconds. It follows the step's `retry`, and doubles while calls are put off. */
  readonly backoff?: number;
  /**
   * When the first attempt began that may have reached the site without a usable answer, in milliseconds since 1970.
   * An undo or a commit counts only its own attempts.
   */
  readonly inDoubtSince?: number;
}

/**
 * Calls the step's handler with `members` added to its context, and resolves to its output: checked against the step's
 * schema, and as the text that the log will hold. It rejects with what the handler threw, or with an error named
 * `InvalidOutputError`. If the handler returned `pending()`, the text stands for that. An undo of a step with no logged output sees `output` instead, which is such a text.
 */
export type SiteHandler<Members> = (members: Members, output?: string) => Promise<string>;

/** A system that steps act on, which wraps each call of their handlers. What it throws counts as the handler's. */
export interface Site<Members extends object = object> {
  readonly name: string;
  /** It acts once on a key, however often it is called. A pivot in doubt then uses its attempts before `resolve`. */
  readonly idempotent?: boolean;
  /** Resolves to a text from `handler`, of this call or an earlier one. After an undo or a commit it is ignored. */
  call(call: SiteCall, handler: SiteHandler<Members>): Promise<string | undefined>;
  /** Takes the place of a pivot's `resolve`. */
  resolve?(call: SiteCall): Promise<string>;
  /** With `abort`, takes the place of those handlers of a prepared step. */
  commit?(call: SiteCall): Promise<unknown>;
  abort?(call: SiteCall): Promise<unknown>;
}

export const SUPPLIABLE = ['resolve', 'commit', 'abort'] as const;

export function supplies(site: Site | undefined, handler: Handler): handler is (typeof SUPPLIABLE)[number] {
  return SUPPLIABLE.some((name) => name === handler && site?.[name] !== undefined);
}
