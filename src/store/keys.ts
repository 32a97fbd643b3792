// Every key of the log. Runs are numbered in the order in which they start.
//
//   b<number>            the epoch of the coordinator that began this run, and those after it up to the next such key
//   c<name as JSON>      a schedule's position
//   domains              the policy that each domain last had
//   e<time><number>      a reminder to delete a run that retention has passed over
//   f<number><node>      the first of a range of forgotten nodes that ends with this one
//   g<number><id>        a signal of a forgotten round
//   head                 the format, the log's id, the next run's number, and counts
//   i<id as JSON>        the run's number
//   k<token as JSON>     an outcome that has come before its token
//   l<site as JSON>      the latest starts at a site that has a rate limit
//   mark                 how far the space of deleted runs has been given back
//   n<number>            the nodes that a run still had when rounds last left its records
//   o<entry>             what one decision told the isolation policies
//   p<fingerprint>       a plan's shape
//   r<number><record>    one record: the facts of one decision
//   s<number>            the summary of a run that has ended
//   t<token as JSON>     the run that a token belongs to
//   u<number>            present while the run is unfinished
//   wip                  present until a restore is complete
//   x<time><key>         a reminder to look at an f, g or t key, one retention after that time
//   y<time><key>         a reminder to drop a k key

import type { Range } from '../../storage/log.js';

export { after, HEAD_KEY } from '../../storage/log.js';
export const DOMAINS_KEY = 'domains';
export const COMPACTION_KEY = 'mark';
export const RESTORING_KEY = 'wip';

export const digits = (number: number) => number.toString(36).padStart(9, '0');

/** Keys that are a letter and a number, and sort as their numbers do. */
function numbered(letter: string) {
  const key = (number: number) => letter + digits(number);
  const end = String.fromCharCode(letter.charCodeAt(0) + 1);
  return {
    key,
    has: (candidate: string) => candidate.startsWith(letter),
    /** From the number `from`, and below the number `below`. */
    range: (from = 0, below?: number): Range => ({ gte: key(from), lt: below === undefined ? end : key(below) }),
  };
}

export const EPOCHS = numbered('b');
export const POLICY_LOG = numbered('o');
export const RECORDS = numbered('r');
export const REMEMBERED = numbered('n');
export const SUMMARIES = numbered('s');
export const UNFINISHED = numbered('u');

export const numberIn = (key: string) => parseInt(key.slice(1, 10), 36);

export const recordKey = (number: number, record: number) =>
  `r${digits(number)}${record.toString(36).padStart(6, '0')}`;

export const idKey = (id: string) => `i${JSON.stringify(id)}`;
export const isIdKey = (key: string) => key.startsWith('i"');
export const scheduleKey = (name: string) => `c${JSON.stringify(name)}`;
export const rateKey = (site: string) => `l${JSON.stringify(site)}`;
export const planKey = (fingerprint: string) => `p${fingerprint}`;

export const tokenKey = (token: string) => `t${JSON.stringify(token)}`;
export const keptKey = (token: string) => `k${JSON.stringify(token)}`;
export const tokenIn = (key: string) => (/^[tk]"/.test(key) ? (JSON.parse(key.slice(1)) as string) : undefined);

/** By the id that its sender gave it, or else by the token of its request. */
export const signalKey = (number: number, { id, token }: { id?: string; token: string }) =>
  `g${digits(number)}${JSON.stringify(id ?? [token])}`;
export const forgottenKey = (number: number, node: number) => `f${digits(number)}${digits(node)}`;
export const forgottenFrom = (number: number, node: number): Range => ({
  gte: forgottenKey(number, node),
  lt: forgottenKey(number + 1, 0),
});

/** An ended run is to be looked at once its retention, counted from `time`, is over. */
export interface Reminder {
  time: number;
  number: number;
}

/** The year 5188. */
const LAST_TIME_MS = 36 ** 9 - 1;

const timeDigits = (time: number) => digits(Math.min(Math.max(0, Math.ceil(time)), LAST_TIME_MS));

export const reminderKey = ({ time, number }: Reminder) => `e${timeDigits(time)}${digits(number)}`;
export const reminderIn = (key: string): Reminder => ({ time: numberIn(key), number: parseInt(key.slice(10), 36) });

export const remindersUpTo = (time: number | undefined): Range => ({
  gte: 'e',
  lt: time === undefined ? 'f' : reminderKey({ time: time + 1, number: 0 }),
});

/** A key that is to be looked at some span after `time`. */
export interface Expiry {
  time: number;
  key: string;
}

export type ExpiryKeys = ReturnType<typeof expiring>;

function expiring(letter: string) {
  return {
    key: ({ time, key }: Expiry) => letter + timeDigits(time) + key,
    read: (key: string): Expiry => ({ time: numberIn(key), key: key.slice(10) }),
    upTo: (time: number): Range => ({ gte: letter, lt: letter + timeDigits(time + 1) }),
  };
}

export const AFTER_RETENTION = expiring('x');
export const KEPT_EXPIRIES = expiring('y');

/** Deleting runs leaves gaps here too, but not in the order of their numbers. */
export const REMINDERS_AND_IDS: Range = { gte: 'e', lt: 'j' };
