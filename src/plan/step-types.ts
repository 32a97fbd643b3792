import type { input as In, output as Out, ZodType } from 'zod/v4';
import type { Duration } from '../time/duration.js';
import type { Window } from '../time/window.js';
import type { ErrorInfo } from '../values/error-info.js';
import type { Gives, StandardSchema, Takes } from '../values/standard-schema.js';
import type { Workflow } from './definition.js';
import type { OutputOf, PlanNode } from './node.js';
import type { Pending } from './pending.js';
import type { Site } from './site.js';

type Nodes = Record<string, PlanNode>;
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- reading any field of it must not compile
type NoNeeds = {};
type Outputs<Needs> = { [Key in keyof Needs]: OutputOf<Needs[Key]> };
type Schema = ZodType | StandardSchema | undefined;
/** TypeScript types a returned `'held'` as `string`, and a pair as an array, so those are left to the schema. */
type Widened<T> = T extends string
  ? string
  : T extends number
    ? number
    : T extends boolean
      ? boolean
      : T extends readonly (infer Item)[]
        ? readonly Widened<Item>[]
        : T extends Record<string, unknown>
          ? { [Key in keyof T]: Widened<T[Key]> }
          : T;
/** What a value written `as const` fits. */
type Frozen<T> = T extends (...args: never[]) => unknown
  ? T
  : T extends object
    ? { readonly [Key in keyof T]: Frozen<T[Key]> }
    : T;
/** What a handler may return: anything, or with an `output` schema, what that takes or `unknown`, which is for it to check. */
type Accepted<S extends Schema, Returned> = S extends ZodType
  ? unknown extends Returned
    ? unknown
    : Widened<In<S>>
  : S extends StandardSchema
    ? unknown extends Returned
      ? unknown
      : Widened<Takes<S>>
    : unknown;
/** The step's output: what the `output` schema gives, or else what the handler returned. */
type Parsed<S extends Schema, Returned> = S extends ZodType ? Out<S> : S extends StandardSchema ? Gives<S> : Returned;

/** TypeScript types `{ done: false }` as `{ done: boolean }`, but may leave a bare `false` or `0` as it is. */
type StateOf<S extends Schema, From> = NoInfer<
  Parsed<S, From extends string | number | boolean ? Widened<From> : From>
>;

/** What a round may give. */
type NextState<S extends Schema, From, Next> = S extends undefined ? StateOf<S, From> : Accepted<S, Next>;

// An alias, which a user's declarations can spell out. An interface would have to be exported.
/** Takes a message, or as pino does, fields and a message. */
type LogMethod = {
  (message: string): void;
  (fields: object, message?: string): void;
};

export type StepLog = Readonly<Record<'debug' | 'info' | 'warn' | 'error', LogMethod>>;

export interface StepContext<Input = unknown, Needs = unknown> {
  input: Input;
  needs: Needs;
  /** The idempotency key: the same for every attempt and handler of this step of this run, and for nothing else. */
  key: string;
  runId: string;
  /** Counts from 1, for each handler. */
  attempt: number;
  /** Aborted when the attempt times out, its step is dropped, or the process stops waiting for it. */
  signal: AbortSignal;
  /** Writes to this process's `logger`, with the run and the step added. Without one it does nothing. */
  log: StepLog;
  /** Says how far this attempt has come, for the console to show. Up to 4 KiB, and never stored. */
  progress: (value: unknown) => void;
}

type Place = string | Site | undefined;
/** A handler's context, with what its site adds. */
type ContextAt<At, Input, Needs> = StepContext<Input, Outputs<Needs>> &
  (At extends Site<infer Members> ? Members : unknown);
/** Handlers that a step must leave out if its site supplies them, and that are `Otherwise` if not. */
type UnlessSupplied<At, Names extends string, Otherwise> = [At] extends [Record<Names, object>]
  ? Partial<Record<Names, never>>
  : Otherwise;

type Forward<At, Input, Needs, Returned> = (context: ContextAt<At, Input, Needs>) => Returned | PromiseLike<Returned>;
/** `Later` is `unknown` if the handler may return `pending()`, and otherwise `never`. */
type MayPend<At, Input, Needs, Returned, Later> = Forward<At, Input, Needs, Returned | Pending<Later>>;
type FollowUp<At, Input, Needs, Output> = (context: ContextAt<At, Input, Needs> & { output: Output }) => unknown;
/** A site's own members of these names take their place. */
type Undo<At, Input, Needs, Output> = (
  context: ContextAt<At, Input, Needs> & { output: Output } & (At extends Site<infer Members>
      ? Omit<UndoMembers, keyof Members>
      : UndoMembers),
) => unknown;
// An alias, for the same reason as `LogMethod`.
type UndoMembers = {
  /** The error that dropped the step. */
  cause: ErrorInfo;
  /** The token that the step last gave to `pending()`, if it did. */
  token: string | undefined;
};

/** Runs in the coordinator, and must answer at once. Its answer is logged, so it is not asked again. */
type Decides<Input, Needs, Answer> = (context: { input: Input; needs: Outputs<Needs> }) => Answer;

export interface StepOptions<Input, Needs, S, At = Place> {
  /** Earlier nodes whose outputs the handlers read. */
  needs?: Needs;
  /** Checks the output before it is stored. */
  output?: S;
  /** The defaults are 8 attempts, and a delay of 200 ms that doubles, with jitter, up to 1 minute. */
  retry?: { attempts?: number; delay?: Duration; maxDelay?: Duration };
  /** For one attempt, from the handler's start. Default 5 minutes. */
  timeout?: Duration;
  /** When the step may start. */
  window?: Window | Decides<Input, Needs, Window>;
  /** The system that the step acts on: its name, or a site object, which wraps each call of a handler. */
  site?: At;
  /** The keys of its site that the step and its undo act on, for `keyLocks()`. Without it, they act on the whole site. */
  touches?: (context: { input: Input }) => readonly (string | number | bigint)[];
  /** If this is false, the step is not called, and counts as refused. */
  requires?: Decides<Input, Needs, boolean>;
}

interface Ensures<Input, Needs, Output> {
  /** If this is false, the step is undone and fails. If it cannot be undone, the run is stuck. Write it after `run`. */
  ensures?: (context: { input: Input; needs: Outputs<Needs>; output: Output }) => boolean;
}

/**
 * `Seen` is the output as an undo sees it. It is apart from `Returned` so that an undo written before `run`, which
 * fixes `Seen` as `unknown`, does not take the step's own output type with it. `Returned` must
 * still fit it, or an undo with a type of its own could claim any output.
 */
export interface StepBuilder<Input> {
  /** A step that can fail, and that `compensate` undoes. */
  compensatable<
    Returned extends Accepted<S, Returned> & Seen,
    Needs extends Nodes = NoNeeds,
    S extends Schema = undefined,
    Seen = Returned,
    At extends Place = undefined,
    Later = never,
  >(
    name: string,
    options: StepOptions<Input, Needs, S, At> &
      Ensures<Input, Needs, Parsed<S, Seen>> & {
        run: MayPend<At, Input, Needs, Returned, Later>;
        /** `output` is `undefined` if no attempt answered: undo by `key` then. */
        compensate: Undo<At, Input, Needs, Parsed<S, Seen> | undefined>;
      },
  ): PlanNode<Parsed<S, Returned | NoInfer<Later>>>;

  /** A step in two phases, such as a hold. It can fail in `prepare`, and can be aborted until it is committed. */
  prepared<
    Returned extends Accepted<S, Returned> & Seen,
    Needs extends Nodes = NoNeeds,
    S extends Schema = undefined,
    Seen = Returned,
    At extends Place = undefined,
    Later = never,
  >(
    name: string,
    options: StepOptions<Input, Needs, S, At> &
      Ensures<Input, Needs, Parsed<S, Seen>> & {
        prepare: MayPend<At, Input, Needs, Returned, Later>;
        commit?: FollowUp<At, Input, Needs, Parsed<S, Seen>>;
        /** `output` is `undefined` if no attempt answered: undo by `key` then. */
        abort?: Undo<At, Input, Needs, Parsed<S, Seen> | undefined>;
      } & UnlessSupplied<NoInfer<At>, 'commit' | 'abort', { commit: unknown; abort: unknown }>,
  ): PlanNode<Parsed<S, Returned | NoInfer<Later>>>;

  /** A step that can fail and cannot be undone. Once it succeeds, the run will commit. */
  pivot<
    Returned extends Accepted<S, Returned> & Seen,
    Needs extends Nodes = NoNeeds,
    S extends Schema = undefined,
    Seen = Returned,
    At extends Place = undefined,
    Later = never,
  >(
    name: string,
    options: StepOptions<Input, Needs, S, At> &
      Ensures<Input, Needs, Parsed<S, Seen>> & {
        run: MayPend<At, Input, Needs, Returned, Later>;
        /** After an unknown attempt: returns the output if the effect happened, or throws `Refusal` if it never can. */
        resolve?: MayPend<At, Input, Needs, Returned, Later>;
      } & UnlessSupplied<NoInfer<At>, 'resolve', unknown>,
  ): PlanNode<Parsed<S, Returned | NoInfer<Later>>>;

  /** A step that is retried until it succeeds, and cannot be undone. */
  retriable<
    Returned extends Accepted<S, Returned> & Seen,
    Needs extends Nodes = NoNeeds,
    S extends Schema = undefined,
    Seen = Returned,
    At extends Place = undefined,
    Later = never,
  >(
    name: string,
    options: StepOptions<Input, Needs, S, At> &
      Ensures<Input, Needs, Parsed<S, Seen>> & { run: MayPend<At, Input, Needs, Returned, Later> },
  ): PlanNode<Parsed<S, Returned | NoInfer<Later>>>;

  /** A step with no effect. It can fail, and leaves nothing to undo. */
  read<
    Returned extends Accepted<S, Returned> & Seen,
    Needs extends Nodes = NoNeeds,
    S extends Schema = undefined,
    Seen = Returned,
    At extends Place = undefined,
  >(
    name: string,
    options: StepOptions<Input, Needs, S, At> &
      Ensures<Input, Needs, Parsed<S, Seen>> & { run: Forward<At, Input, Needs, Returned> },
  ): PlanNode<Parsed<S, Returned>>;

  /**
   * An effect that may stay though the run aborts, such as a reminder. It cannot fail: if it is refused or runs out of
   * attempts, the run goes on, and its output is `undefined`.
   */
  notify<
    Returned extends Accepted<S, Returned> & Seen,
    Needs extends Nodes = NoNeeds,
    S extends Schema = undefined,
    Seen = Returned,
    At extends Place = undefined,
    Later = never,
  >(
    name: string,
    options: StepOptions<Input, Needs, S, At> &
      Ensures<Input, Needs, Parsed<S, Seen>> & { run: MayPend<At, Input, Needs, Returned, Later> },
  ): PlanNode<Parsed<S, Returned | NoInfer<Later>> | undefined>;

  /** Works a value out in the coordinator, at once, and logs it. It costs no task, and cannot fail. */
  compute<Value, Needs extends Nodes = NoNeeds>(
    name: string,
    options: { needs?: Needs; value: Decides<Input, Needs, Value> },
  ): PlanNode<Value>;

  /** Waits for a span of time, or until an instant. It cannot fail. */
  sleep<Needs extends Nodes = NoNeeds>(
    name: string,
    options: { needs?: Needs } & (
      | { duration: Duration | Decides<Input, Needs, Duration>; until?: never }
      | { until: Date | string | Decides<Input, Needs, Date | string>; duration?: never }
    ),
  ): PlanNode<undefined>;

  /** Waits for `run.signal(name, payload)`, and its output is the payload. It can fail only if it has a `timeout`. */
  signal<S extends ZodType, Needs extends Nodes = NoNeeds>(
    name: string,
    options: { needs?: Needs; payload: S; timeout?: Duration | Decides<Input, Needs, Duration> },
  ): PlanNode<Out<S>>;
  signal<S extends StandardSchema, Needs extends Nodes = NoNeeds>(
    name: string,
    options: { needs?: Needs; payload: S; timeout?: Duration | Decides<Input, Needs, Duration> },
  ): PlanNode<Gives<S>>;

  /** Runs another workflow as a run of its own. Undoing this step undoes that run. */
  child<
    ChildInput,
    Output,
    Needs extends Nodes = NoNeeds,
    // Without `const`, a callback's `'large'` is typed as `string`, and fits no enum.
    const Given extends Frozen<ChildInput> = Frozen<ChildInput>,
  >(
    name: string,
    options: {
      needs?: Needs;
      workflow: Workflow<ChildInput, Output>;
      input: NoInfer<ChildInput> | Decides<Input, Needs, Given>;
    },
  ): PlanNode<Output>;

  /** Runs the one of its `options` whose key `pick` returns. */
  choose<Options extends Nodes, Needs extends Nodes = NoNeeds>(
    name: string,
    options: { needs?: Needs; options: Options; pick: Decides<Input, Needs, NoInfer<keyof Options & string>> },
  ): PlanNode<OutputOf<Options[keyof Options]>>;

  /** Runs a plan for each item that `over` returns, `concurrency` items at a time. Use `item` in `needs`. */
  each<Item, Output, Needs extends Nodes = NoNeeds>(
    name: string,
    options: {
      needs?: Needs;
      over: Decides<Input, Needs, readonly Item[]>;
      concurrency?: number;
      plan: (item: PlanNode<Item>) => PlanNode<Output>;
    },
  ): PlanNode<Output[]>;

  /** Runs a plan round after round, until its state is as `until` asks. A round's output is the next state. */
  loop<
    From extends Accepted<S, From>,
    Needs extends Nodes = NoNeeds,
    S extends Schema = undefined,
    Next extends NextState<S, From, Next> = never,
  >(
    name: string,
    options: {
      needs?: Needs;
      /** Types and checks every state. Without it, the state has the type that `from` returns. */
      state?: S;
      /** Gives the first state. Write it before `until` and `plan`. */
      from: Decides<Input, Needs, From>;
      /** Asked before each round. */
      until: (state: StateOf<S, From>) => boolean;
      /** Called once. Use `state` in `needs`. */
      plan: (state: PlanNode<StateOf<S, From>>) => PlanNode<Next>;
      /** A loop that is not over after this many rounds ends with `LoopLimitError`. Default 10,000. */
      max?: number;
    },
  ): PlanNode<StateOf<S, From>>;
}
