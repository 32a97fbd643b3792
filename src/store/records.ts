// What lies under each key, and how it is written. These types are a stored format: a released field keeps its name and
// its meaning for good. So do those of `Fact`, `Shape`, `BeginRecord` and `Note`, which they hold.

import { damaged } from '../../storage/log.js';
import type { RunStatus } from '../core/status.js';
import type { AccessSet, BeginRecord, Note } from '../isolation/transaction.js';
import type { Shape } from '../plan/shape.js';

export interface Head {
  format: number;
  /** Present until the migration to `format` is complete: its pass, and the last key that the pass has rewritten. */
  migration?: { pass: number; after?: string };
  id: string;
  nextNumber: number;
  /** How many records the unfinished runs have between them. */
  openRecords: number;
  /** How many entries the policy log has. */
  isolated?: number;
  /** Each run numbered below this is deleted, unfinished, or has a reminder. No other run has been deleted. */
  swept: number;
  deleted: number;
  /** A large run that counts as deleted. Its records from the second on, and below `records`, go a `piece` at a time. */
  remains?: { number: number; records: number; piece: number };
  latestStart: number;
  /** The most by which a run has started earlier than one with a lower number, because the clock was set back. */
  disorder: number;
  /** How many ended runs are stored, by how they ended. */
  tally?: Partial<Record<RunStatus, number>>;
  /** Of the outcomes that have come before their tokens. */
  kept?: { count: number; bytes: number };
  /** It has had entries that expire apart from their runs. */
  expiries?: true;
}

export interface StoredSummary {
  id: string;
  workflow: string;
  version: number;
  status: RunStatus;
  startedAt: number;
  endedAt: number;
  /** The number of the run that this is a child of. */
  parent?: number;
  /** When it last changed, if that was after it first ended. Its retention counts from then. */
  changedAt?: number;
  /** How many records it has, so that it can be deleted without being read. */
  records: number;
  /** About how large they are together, if that is enough to matter to their deletion. Format 1 never says. */
  bytes?: number;
  /** It may have forgotten rounds. */
  hasLoop?: true;
}

export interface StoredToken {
  run: number;
  /** When a refusal let any step have it. */
  freedAt?: number;
  /** When its round ended, if that has left the run's records. Only then is its `verdict` here. */
  forgottenAt?: number;
  verdict?: 'succeeded' | 'refused';
}

/** A success has an `output` that no schema has seen yet. A refusal may have followed it. */
export interface KeptOutcome {
  at: number;
  output?: string;
  /** The output came as JSON, and is yet to be given the types of its schema. */
  isJson?: true;
  refused?: string;
}

export type NodeRange = [first: number, last: number];

/** What the log keeps of a definition. */
export interface StoredPlan {
  workflow: string;
  version: number;
  shape: Shape;
  /** The hidden fields, as when it was last loaded. They are no part of its fingerprint. */
  hide?: readonly string[];
}

export interface StoredPosition {
  /** The schedule's cron rule and zone. */
  rule: string;
  /** The spans of time whose ticks have been dealt with. */
  spans: [first: number, last: number][];
  lastRun?: string;
}

/** What one decision told the isolation policies. A transaction's age is the number of its first entry. */
export type PolicyLogEntry =
  { joins: Omit<BeginRecord, 'accessSet'>; course: AccessSet } | { age: number; notes: Note[] };

/** The locks of a new run that no policy follows or remembers. They stand in for its first entry of the policy log. */
export interface StoredLocks extends Pick<BeginRecord, 'keys'> {
  age: number;
  course: AccessSet;
}

export type StoredDomains = [name: string, policy: string][];

/** So many handlers had started at a site by each of these times. */
export type StoredStarts = [by: number, count: number][];

/** The head's counts when space was last given back. */
export type CompactionMark = Pick<Head, 'swept' | 'deleted'>;

export interface Codec<Value> {
  encode(value: Value): string;
  /** Throws `LogDamagedError` for a text that is no such value. */
  decode(text: string): Value;
}

/** Checksums are the log's business. This tells a value of another kind, so that its error names the log. */
export function json<Value>(what: string, fits: (value: Record<string, unknown>) => boolean): Codec<Value> {
  return {
    encode: (value) => JSON.stringify(value),
    decode(text) {
      try {
        const value: unknown = JSON.parse(text);
        if (fits(value as Record<string, unknown>)) return value as Value;
      } catch (error) {
        throw damaged(`${what} is unreadable`, error);
      }
      throw damaged(`${what} is unreadable`);
    },
  };
}

export const HEAD = json<Head>('its head', ({ format }) => typeof format === 'number');
export const SUMMARY = json<StoredSummary>('the summary of a run', ({ records }) => typeof records === 'number');
export const PLAN = json<StoredPlan>('a plan', ({ shape }) => Array.isArray(shape));
export const POSITION = json<StoredPosition>("a schedule's position", ({ spans }) => Array.isArray(spans));
export const DOMAINS = json<StoredDomains>('its list of domains', Array.isArray);
export const STARTS = json<StoredStarts>('the rate of a site', Array.isArray);
export const COMPACTION = json<CompactionMark>('its compaction mark', ({ swept }) => typeof swept === 'number');
export const TOKEN = json<StoredToken>('a token', ({ run }) => typeof run === 'number');
export const KEPT_OUTCOME = json<KeptOutcome>('a kept outcome', ({ at }) => typeof at === 'number');
export const REQUEST_TOKEN = json<string>('a forgotten signal', (token) => typeof token === 'string');
export const FIRST_NODE = json<number>('a range of forgotten nodes', Number.isInteger);
export const REMEMBERED = json<{ nodes: NodeRange[]; nextNodeId: number }>('the nodes of a run', ({ nodes }) =>
  Array.isArray(nodes),
);
export const RUN_NUMBER = json<number>('the number of a run', Number.isInteger);

/**
 * The two kinds of value that hold an `AccessSet`. The runs of a workflow share one, and writing it afresh for each
 * would be the largest cost of `keyLocks`, so these codecs remember its text.
 */
export function isolationCodecs(): { entry: Codec<PolicyLogEntry>; locks: Codec<StoredLocks> } {
  const texts = new WeakMap<AccessSet, string>();
  const textOf = (course: AccessSet) => {
    let text = texts.get(course);
    if (text === undefined) texts.set(course, (text = JSON.stringify(course)));
    return text;
  };
  return {
    entry: {
      ...json<PolicyLogEntry>('an entry of its isolation', (entry) => 'joins' in entry || 'notes' in entry),
      encode: (entry) =>
        'joins' in entry
          ? `{"joins":${JSON.stringify(entry.joins)},"course":${textOf(entry.course)}}`
          : JSON.stringify(entry),
    },
    locks: {
      ...json<StoredLocks>("the list of a run's locks", ({ keys }) => Array.isArray(keys)),
      encode: ({ age, keys, course }) => `{"age":${age},"keys":${JSON.stringify(keys)},"course":${textOf(course)}}`,
    },
  };
}
