// Every key of the log. Runs are numbered in the order in which they start.
//
//   b<number>            the epoch of the coordinator that began this run, and those after it up to the next such key
//   c<name as JSON>      a schedule's position
//   domains              the policy that each domain last had
//   e<time><number>      a reminder to delete a run that retention has passed over
//   head                 the format, the log's id, the next run's number, and counts
//   i<id as JSON>        the run's number
//   l<site as JSON>      the latest starts at a site that has a rate limit
//   mark                 how far the space of deleted runs has been given back
//   o<entry>             what one decision told the isolation policies
//   p<fingerprint>       a plan's shape
//   r<number><record>    one record: the facts of one decision
//   s<number>            the summary of a run that has ended
//   u<number>            present while the run is unfinished
//   wip                  present until a restore is complete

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

/** An ended run is to be looked at once its retention, counted from `time`, is over. */
export interface Reminder {
  time: number;
  number: number;
}

/** The year 5188. */
const LAST_TIME_MS = 36 ** 9 - 1;

export const reminderKey = ({ time, number }: Reminder) =>
  `e${digits(Math.min(Math.max(0, Math.ceil(time)), LAST_TIME_MS))}${digits(number)}`;
export const reminderIn = (key: string): Reminder => ({ time: numberIn(key), number: parseInt(key.slice(10), 36) });

export const remindersUpTo = (time: number | undefined): Range => ({
  gte: 'e',
  lt: time === undefined ? 'f' : reminderKey({ time: time + 1, number: 0 }),
});

/** Deleting runs leaves gaps here too, but not in the order of their numbers. */
export const REMINDERS_AND_IDS: Range = { gte: 'e', lt: 'j' };
