// Checks of what a message holds once for each task. With zod's own arrays, tuples and integers, a run over Redis took about
// a twentieth more CPU.

import { z } from 'zod/v4';

export type Check<Value> = (value: unknown) => value is Value;

export const isAnything = (_value: unknown): _value is unknown => true;
export const isText = (value: unknown) => typeof value === 'string';
export const isNumber = (value: unknown): value is number => Number.isFinite(value);
export const isInteger = (value: unknown): value is number => Number.isSafeInteger(value);
export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;

export function optional<Value>(check: Check<Value>): Check<Value | undefined> {
  return (value): value is Value | undefined => value === undefined || check(value);
}

export function tupleOf<Items extends unknown[]>(...checks: { [At in keyof Items]: Check<Items[At]> }): Check<Items> {
  return (value): value is Items =>
    Array.isArray(value) && value.length === checks.length && checks.every((check, at) => check(value[at]));
}

/** It passes over the fields that it does not know, and leaves them in. */
export function objectOf<Fields>(checks: { [Name in keyof Fields]: Check<Fields[Name]> }): Check<Fields> {
  const fields = Object.entries<Check<unknown>>(checks);
  return (value): value is Fields => isObject(value) && fields.every(([name, check]) => check(value[name]));
}

/** For a part that is rare or involved. */
export function fits<Value>(schema: z.ZodType<Value>): Check<Value> {
  return (value): value is Value => schema.safeParse(value).success;
}

export function listOf<Item>(check: Check<Item>): z.ZodType<Item[]> {
  return z.custom<Item[]>((value) => Array.isArray(value) && value.every(check));
}
