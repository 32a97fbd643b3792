import { h } from './dom.js';
import type { Few } from './wire.js';

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const;

const inFull = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'long' });
const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });

export const count = (number: number) => number.toLocaleString('en');

export const plural = (number: number, noun: string) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

/** To two units at most: `340ms`, `4.2s`, `3h 5m`. */
export function duration(span: number, units = 2): string {
  if (span < 1000) return `${Math.max(0, Math.round(span))}ms`;
  if (span < 10_000 && units > 1) return `${(span / 1000).toFixed(1)}s`;
  const first = UNITS.findIndex(([, size]) => span >= size);
  return UNITS.slice(first, first + units)
    .map(([unit, size], index) => `${Math.floor((index === 0 ? span : span % (UNITS[first]?.[1] ?? 1)) / size)}${unit}`)
    .filter((part) => !part.startsWith('0'))
    .join(' ');
}

export const between = (from: string, to?: string) => duration((to ? Date.parse(to) : Date.now()) - Date.parse(from));

export const instant = (iso: string) => inFull.format(new Date(iso));

export const clockTime = (iso: string) =>
  h('time', { datetime: iso, title: instant(iso) }, timeOfDay.format(new Date(iso)));

export function fromNow(iso: string): string {
  const ahead = Date.parse(iso) - Date.now();
  if (Math.abs(ahead) < 1000) return 'just now';
  return ahead > 0 ? `in ${duration(ahead, ahead < 60_000 ? 1 : 2)}` : `${duration(-ahead, 1)} ago`;
}

export const relativeTime = (iso: string) => h('time', { datetime: iso, title: instant(iso) }, fromNow(iso));

/** The engine's reason as a person would say it, and apart from it the error that it quotes. */
export function plainReason(reason: string): { sentence: string; lastError?: string } {
  const [said = '', ...error] = reason.split(' Its last error was ');
  const sentence = said
    .replace(/^(".*?"): It /, '$1 ')
    .replace(/^It begins /, 'The run begins ')
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (iso) => (Number.isNaN(Date.parse(iso)) ? iso : instant(iso)));
  return { sentence, lastError: error.join(' Its last error was ') || undefined };
}

export function listOf({ items, total }: Few<string>, most = items.length): string {
  const named = items.slice(0, most);
  const rest = total > named.length ? [`${count(total - named.length)} more`] : [];
  return new Intl.ListFormat('en-GB').format([...named, ...rest]);
}
