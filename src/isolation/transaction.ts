import type { StepKind } from '../plan/shape.js';
import type { Participant, Scheduler, Settlement, Access } from './port.js';

// What the log holds of isolation, and what is made from it. `BeginRecord` and `Note` are a stored format.

export type StoredStep = readonly [
  step: string,
  site: string,
  kind: StepKind,
  repeats: 0 | 1,
  vital: 0 | 1,
  anchor: number,
];

/** The steps that a run may take in its domains. The runs of one workflow share it. */
export interface AccessSet {
  readonly workflow: string;
  readonly steps: readonly StoredStep[];
  /** Its plan has a prepared step, at any site or none. */
  readonly prepares?: true;
  /** It is that of the `undo()` of a run that had committed. */
  readonly undo?: true;
}

/** What is stored when a transaction begins: its root run, and all that it may touch. No deploy changes it. */
export interface BeginRecord {
  readonly run: number;
  readonly id: string;
  readonly accessSet: AccessSet;
  /** For each step. None means the whole site, and is `null` once it has been stored. */
  readonly keys: readonly (readonly string[] | null | undefined)[];
  /** It was under way before its workflow was isolated. Others wait for it, and it waits for none. */
  readonly exempt?: true;
}

/**
 * The stored form of a `PolicyEvent`. `index` is that of a step in the `AccessSet`, and `operation` tells items and
 * rounds apart.
 */
export type Note =
  | readonly [type: 'sent' | 'undoSent' | Settlement, index: number, operation: string]
  | readonly [type: 'closed', index: number]
  /** `bound`: an irreversible step has been admitted. */
  | readonly [type: 'bound' | 'commit' | 'abort' | 'ended'];

/** The type of the last note of an operation. */
export type Phase = Extract<Note, { length: 3 }>[0];

/** A transaction's part in one domain. */
export interface Enlistment {
  readonly domain: string;
  readonly scheduler: Scheduler;
  readonly followsSteps: boolean;
  readonly participant: Participant;
}

/** A root run with its children, in all its domains. It has a participant in each, and those share its accesses. */
export interface Transaction {
  readonly age: number;
  readonly begin: BeginRecord;
  readonly accesses: readonly Access[];
  readonly enlistments: readonly Enlistment[];
  /** Absent if none of its policies follows steps. */
  readonly phases: Map<string, Phase> | undefined;
  /** Its policies could deadlock each other, so it runs alone at its sites. */
  readonly mixed: boolean;
  /** No policy follows its steps, and none will ever hold one back. */
  clear: boolean;
  commitDecision: Participant['commitDecision'];
  bound: boolean;
  ended: boolean;
  /** How many of its domains still remember it. */
  remembered: number;
}
