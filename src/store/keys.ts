// How runs lie in a log. Runs are numbered in the order in which they start.
//
//   b<number>            the epoch of the coordinator that began this run, and those after it up to the next such key
//   c<name as JSON>      a schedule's position
//   domains              the policy that each domain last had
//   e<time><number>      a reminder to delete a run that the sweep has passed over
//   head                 the format, the log's id, the next run's number, and counts
//   i<id as JSON>        the run's number
//   mark                 how far the space of deleted runs has been given back
//   l<site as JSON>      the latest starts at a site that has a rate limit
//   o<entry>             what one decision told the isolation policies
//   p<fingerprint>       a plan's shape
//   r<number><record>    one record: the facts of one decision
//   s<number>            the summary of a run that has ended
//   u<number>            present while the run is unfinished
//   wip                  present until a restore is complete

export const RESTORING = 'wip';

export const digits = (number: number) => number.toString(36).padStart(9, '0');
export const numberIn = (key: string) => parseInt(key.slice(1, 10), 36);
export const idKey = (id: string) => `i${JSON.stringify(id)}`;
export const scheduleKey = (name: string) => `c${JSON.stringify(name)}`;

export const recordKey = (number: number, record: number) =>
  `r${digits(number)}${record.toString(36).padStart(6, '0')}`;

/** An ended run is to be looked at once its retention, counted from `time`, is over. */
export interface Reminder {
  time: number;
  number: number;
}

/** The year 5188. */
const LAST_TIME = 36 ** 9 - 1;

export const reminderKey = ({ time, number }: Reminder) =>
  `e${digits(Math.min(Math.max(0, Math.ceil(time)), LAST_TIME))}${digits(number)}`;
export const reminderIn = (key: string): Reminder => ({ time: numberIn(key), number: parseInt(key.slice(10), 36) });
