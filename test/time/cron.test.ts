import { expect, test, vi } from 'vitest';
import { lastTicks, parseCron } from '../../src/time/cron.js';
import { DAY } from '../../src/time/duration.js';

function ticks(cron, zone, from, count) {
  const next = parseCron(cron, zone, 'a cron');
  let at = Date.parse(from);
  return Array.from({ length: count }, () => new Date((at = next(at))).toISOString().slice(5, 16));
}

const newYork = 'America/New_York';

test.each([
  ['a skipped time ticks as the clocks jump', '30 2 * * *', '2027-03-13T12:00Z', ['03-14T07:00', '03-15T06:30']],
  ['skipped times share one tick', '0,30 2 * * *', '2027-03-13T12:00Z', ['03-14T07:00', '03-15T06:00']],
  ['a repeated time ticks the first time', '30 1 * * *', '2027-11-06T12:00Z', ['11-07T05:30', '11-08T06:30']],
  ['and not again, seen from inside the repeat', '30 1 * * *', '2027-11-07T06:10Z', ['11-08T06:30']],
  ['an hourly rule keeps its pace in spring', '30 * * * *', '2027-03-14T06:00Z', ['03-14T06:30', '03-14T07:30']],
  ['and in autumn', '30 * * * *', '2027-11-07T05:00Z', ['11-07T05:30', '11-07T06:30', '11-07T07:30']],
  ['a rule for every second hour loses no tick', '0 */2 * * *', '2027-03-14T05:00Z', ['03-14T07:00', '03-14T08:00']],
])('%s', (_name, cron, from, expected) => {
  expect(ticks(cron, newYork, from, expected.length)).toEqual(expected);
});

test.each([newYork, 'Europe/London', 'Australia/Lord_Howe', 'America/Santiago', 'Asia/Kathmandu'])(
  'in %s a daily rule ticks once on each day of a year',
  (zone) => {
    const dayOf = new Intl.DateTimeFormat('en-CA', { timeZone: zone });
    for (const cron of ['0 0 * * *', '30 1 * * *', '15 2 * * *']) {
      const next = parseCron(cron, zone, 'a cron');
      let at = Date.UTC(2027, 0);
      const days = Array.from({ length: 366 }, () => Date.parse(dayOf.format((at = next(at)))));
      expect(days).toEqual(days.map((_, index) => days[0] + index * DAY));
    }
  },
);

test("the machine's own zone plays no part", () => {
  vi.stubEnv('TZ', newYork);
  const found = ticks('30 2 * * *', undefined, '2027-03-13T12:00Z', 2);
  vi.unstubAllEnvs();
  expect(found).toEqual(['03-14T02:30', '03-15T02:30']);
});

test.each([
  ['@daily', ['01-02T00:00', '01-03T00:00']],
  ['0 9 L * *', ['01-31T09:00', '02-28T09:00']],
  ['0 9 * * mon#2', ['01-11T09:00', '02-08T09:00']],
  ['0 9 2 * mon', ['01-02T09:00', '01-04T09:00']],
  ['0 12 */1 * mon', ['01-04T12:00', '01-11T12:00']],
  [' 0  0 12 ?/1 * mon ', ['01-04T12:00', '01-11T12:00']],
  ['0 9 1-7 * +mon', ['01-04T09:00', '02-01T09:00']],
  ['0 0 29 2 *', ['02-29T00:00', '02-29T00:00']],
])('%s', (cron, expected) => {
  expect(ticks(cron, undefined, '2027-01-01T00:00Z', 2)).toEqual(expected);
});

// Each field with the values that crontab(5) gives it.
const range = (from, to, step = 1) =>
  Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, n) => from + n * step);
const daysOfMonth = {
  '*': range(1, 31),
  '*/1': range(1, 31),
  '*/2': range(1, 31, 2),
  '*/10,15': [1, 11, 15, 21, 31],
  '15,*/10': [1, 11, 15, 21, 31],
  '1-31': range(1, 31),
  '2-20/6': [2, 8, 14, 20],
  '01,31': [1, 31],
};
const daysOfWeek = {
  '*': range(0, 6),
  '*/1': range(0, 6),
  '*/2': [0, 2, 4, 6],
  '*/7': [0],
  '0-7': range(0, 6),
  '1-7/2': [1, 3, 5, 0],
  '5-7': [5, 6, 0],
  7: [0],
  MON: [1],
  'sat-sun': [6, 0],
};
const months = { '*': range(1, 12), '*/5': [1, 6, 11], 'Feb,11-12': [2, 11, 12] };

test.each(Object.keys(daysOfMonth))(
  'with %s as the day of the month, a rule ticks on the days of classic cron',
  (dom) => {
    const days = range(0, 365).map((day) => new Date(Date.UTC(2028, 0, 1 + day, 12)));
    for (const dow of Object.keys(daysOfWeek)) {
      for (const month of Object.keys(months)) {
        const expected = days.filter((day) => {
          const matches = [daysOfMonth[dom].includes(day.getUTCDate()), daysOfWeek[dow].includes(day.getUTCDay())];
          const isDay = dom[0] === '*' || dow[0] === '*' ? matches.every(Boolean) : matches.some(Boolean);
          return isDay && months[month].includes(day.getUTCMonth() + 1);
        });
        const cron = `0 12 ${dom} ${month} ${dow}`;
        const next = parseCron(cron, undefined, 'a cron');
        const found = [];
        for (let at = Date.UTC(2028, 0); (at = next(at)) < Date.UTC(2029, 0);) found.push(at);
        expect(found, cron).toEqual(expected.map(Number));
      }
    }
  },
);

test('a tick is strictly later, to the millisecond', () => {
  for (const zone of [undefined, newYork]) {
    const next = parseCron('* * * * * *', zone, 'a cron');
    expect([999, 1000, 1001].map(next)).toEqual([1000, 2000, 2000]);
  }
});

test.each([
  '0 0 * * fri-mon',
  '5/10 * * * *',
  '*/90 * * * *',
  '',
  'daily',
  '* * * *',
  '* * * * * * *',
  '61 * * * *',
  '0 0 30 2 *',
  '2030-01-01T00:00:00',
  '@reboot',
  5,
])('%j is refused', (cron) => expect(() => parseCron(cron, undefined, 'a cron')).toThrow(/^Cannot use .* as a cron\./));

test('the last ticks of a long span are found without walking it', () => {
  const next = vi.fn(parseCron('* * * * 1 *', undefined, 'a cron'));
  const end = Date.UTC(2027, 1);
  expect(lastTicks(next, 0, Date.UTC(2027, 6), 2)).toEqual([end - 2000, end - 1000]);
  expect(next.mock.calls.length).toBeLessThan(200);
});
