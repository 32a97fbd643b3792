import type { WindowForm } from '../time/window.js';
import type { StandardSchema } from '../values/standard-schema.js';
import type { Handler } from './shape.js';
import type { Site, SiteCall } from './site.js';

// The part of a definition that a deploy may change under a run in flight. The rest is its shape.

export type { Handler };

/** The user's code for a decision. It runs in the coordinator, answers at once, and its answer is logged. */
export type Callback = (context: { input: unknown; needs: unknown }) => unknown;

export interface RetryPolicy {
  readonly attempts: number;
  readonly delay: number;
  readonly maxDelay: number;
}

export interface StepCode {
  readonly handlers: Readonly<Partial<Record<Handler, (context: object) => unknown>>>;
  readonly output: StandardSchema | undefined;
  readonly retry: RetryPolicy;
  readonly timeout: number;
  readonly window: WindowForm | Callback | undefined;
  readonly touches?: (context: { input: unknown }) => unknown;
  readonly requires?: Callback;
  readonly ensures?: (context: { input: unknown; needs: unknown; output: unknown }) => unknown;
  /** The name of its site. */
  readonly site: string | undefined;
  /** If the site is an object, every call goes through it, and `handlers` has those that it supplies too. */
  readonly through?: { readonly site: Site; readonly kind: SiteCall['kind'] };
}

/** Not started, executing, succeeded or failed. */
export type MemberState = 'N' | 'E' | 'S' | 'F';

export type GraphPredicate<Key extends string = string> = (state: Readonly<Record<Key, MemberState>>) => boolean;

export interface GraphCode {
  readonly when: readonly (GraphPredicate | undefined)[];
  readonly accept: readonly string[] | GraphPredicate;
}

/** When a wait ends. */
export interface EndOfWait {
  readonly ask: Callback;
  /** When a wait that begins `now` ends, given what `ask` returned. Throws if that makes no sense. */
  endOf(answer: unknown, now: number): number;
}

export interface LoopCode {
  readonly from: Callback;
  readonly until: (state: unknown) => unknown;
  readonly state: StandardSchema | undefined;
  readonly max: number;
}

/** A node has those of these that its kind calls for. */
export interface NodeCode {
  readonly step?: StepCode;
  readonly graph?: GraphCode;
  readonly compute?: Callback;
  readonly sleep?: EndOfWait;
  readonly signal?: { readonly payload: StandardSchema; readonly timeout: EndOfWait | undefined };
  /** What a child step starts. `workflow` is a `Workflow`. */
  readonly start?: { readonly workflow: object; readonly input: Callback };
  readonly pick?: Callback;
  readonly each?: { readonly over: Callback; readonly concurrency: number };
  readonly loop?: LoopCode;
}
