import type { StepKind } from '../plan/shape.js';

// All that a policy knows of the engine, and all that the engine knows of a policy.

/** A step that a run may take at one of the domain's sites. Steps inside children count as the run's own. */
export interface PlannedAccess {
  /** Its name, after those of the child steps around it: `ship/book`. */
  readonly step: string;
  /** All the sites of a fused domain go by one name. */
  readonly site: string;
  readonly kind: StepKind;
  /** It is inside an `each` or a loop. */
  readonly repeats: boolean;
  /** It is dropped, or undone, only if the whole run aborts. */
  readonly vital: boolean;
}

/** A planned step of one run, with counts of its operations. It has more than one only if it repeats. */
export interface Access extends PlannedAccess {
  /** None means the whole site. */
  readonly keys: readonly string[] | undefined;
  /** It may still be sent. This never turns true again. */
  possible: boolean;
  /** Sent, and not settled: executing, unknown, prepared, or being undone without ever having answered. */
  inFlight: number;
  /** Those that took effect, or may have, whether or not they have been undone since. */
  done: number;
  /** Compensations in flight. */
  undoing: number;
  undone: number;
}

/** One transaction, as one domain sees it. The `undo()` of a run is one of its own, whose steps are retriable. */
export interface Participant {
  /** Lower is older. All domains agree on it. */
  readonly age: number;
  readonly workflow: string;
  readonly accesses: readonly Access[];
  readonly sites: readonly string[];
  /** Its compensations must never wait, as when they may come while it goes on, or while it holds a prepared step. */
  readonly backtracks: boolean;
  /** It is an `undo()`. */
  readonly undoes: boolean;
  commitDecision: 'open' | 'commit' | 'abort';
  ended: boolean;
}

/** Every domain of a run hears each of its requests. `access` is absent if the step is at none of this one's sites. */
export interface Request {
  readonly access: Access | undefined;
  /** It is a compensation. The commit and the abort of a prepared step are never asked about. */
  readonly undo: boolean;
  /** The step cannot be undone, so once this is admitted the run must not be aborted. */
  readonly binds: boolean;
}

export type PolicyEvent =
  | { readonly type: 'began' | 'decided' | 'ended' }
  /** Every domain has admitted the request. */
  | (Request & { readonly type: 'sent' })
  | { readonly type: Settlement | 'closed'; readonly access: Access };

/**
 * How an operation ends. `returned`: the site never saw it. `cleared`: it never answered, and its undo has made sure
 * that it does not stand. That undo is not asked about, since nothing else can settle the operation.
 */
export type Settlement = 'done' | 'refused' | 'returned' | 'cleared' | 'undone';

export interface Wait {
  readonly type: 'wait';
  /** A participant that has not ended. The request is put again at its next event, and at the asker's. */
  readonly on: Participant;
  readonly site: string | undefined;
  readonly key?: string;
  /** Names what one participant holds at a time. Of those who wait for it, only the oldest is asked again. */
  readonly resource?: string;
  /** It waits for a call to return, and that needs nothing from any other run. */
  readonly brief?: boolean;
}

export type Verdict =
  | { readonly type: 'admit' }
  | Wait
  /** `why` goes on from "The run was aborted, because …". */
  | { readonly type: 'abort'; readonly on: Participant; readonly why: string };

export const ADMIT: Verdict = { type: 'admit' };

/**
 * One engine's state for one domain. It must follow from the events of the participants that it has not forgotten,
 * since those are what recovery replays. So `ask` may change only the order of the waiters.
 */
export interface Scheduler {
  /** The participant's counts already include the event. */
  tell(participant: Participant, event: PolicyEvent): void;
  ask(participant: Participant, request: Request): Verdict;
  /** Asked once, after `began`: whether all its requests will be admitted, and so need not be put. */
  isClear?(participant: Participant): boolean;
  /** The participant no longer waits here. */
  withdraw?(participant: Participant): void;
  /** Drops, and returns, the ended participants that no longer matter. Without it, none outlasts its end. */
  forget?(): Participant[];
}

/** The part of a workflow's access set that lies in one domain, for a policy to object to. */
export interface DomainAccessSet {
  readonly workflow: string;
  readonly steps: readonly PlannedAccess[];
  readonly hasPrepared: boolean;
  /** A prepared step, and another at its site that could be sent while the first is held. */
  readonly selfBlock: readonly [PlannedAccess, PlannedAccess] | undefined;
}

export interface Rules {
  /** As it is written, with its options. Runs in flight must finish under the one that they began with. */
  readonly name: string;
  /** Whether it is told of steps. If not, it hears only `began` and `ended`, which costs far less. */
  readonly followsSteps: boolean;
  /** Its guarantee holds however domains overlap. */
  readonly anyLayout?: boolean;
  /**
   * Policies of one family cannot deadlock runs that are past their point of no return, whatever domains those share.
   * `by age` is that of the policies that wait only for older runs.
   */
  readonly family: string | undefined;
  /** Why it cannot protect this plan, and the way out. */
  objection?(accessSet: DomainAccessSet): string | undefined;
  /** Throws if it names a workflow or a step that is not among these, which are all that are loaded. */
  check?(accessSets: readonly DomainAccessSet[]): void;
  open(): Scheduler;
}

export const BY_AGE = 'by age';
