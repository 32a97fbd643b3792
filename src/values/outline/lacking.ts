// Finds the fields that a stored value lacks, because its schema has gained them since. No schema is run on the value.

import type { Revival } from '../classes.js';
import { decode } from '../encoding.js';
import type { Field, Outline } from './outline.js';

type Fields = Record<string, unknown>;

interface Walk {
  /** Only a value that is not JSON can hold an object twice, or itself. */
  readonly seen: Map<object, Set<Outline>> | undefined;
  readonly onLack: (object: Fields, field: Field, path: string) => void;
}

/** Gives a value that has just been decoded the defaults that it lacks, in place. Returns whether there were any. */
export function fillDefaults(value: unknown, outline: Outline, revival: Revival, isTree: boolean): boolean {
  let filled = false;
  const onLack = (object: Fields, { key, constant }: Field) => {
    const text = constant?.();
    const fallback = text === undefined ? undefined : decode(text, revival);
    if (fallback === undefined || key === '__proto__') return;
    object[key] = fallback;
    filled = true;
  };
  visit(value, outline, undefined, { seen: isTree ? undefined : new Map(), onLack });
  return filled;
}

/** The paths of the required fields that a value lacks and that have no constant default, such as `lines[].tax`. */
export function missingFields(value: unknown, outline: Outline): string[] {
  const paths = new Set<string>();
  const onLack = (object: Fields, { key, required, constant }: Field, path: string) => {
    if (required && !Object.hasOwn(object, key) && constant?.() === undefined) paths.add(`${path}.${key}`);
  };
  visit(value, outline, '', { seen: new Map(), onLack });
  return Array.from(paths, (path) => path.replace(/^\./, ''));
}

/** With no path, only defaults are wanted, and it goes only where there are some. Every reader of a value pays for that. */
function visit(value: unknown, outline: Outline, path: string | undefined, walk: Walk): void {
  if (typeof value !== 'object' || value === null || (path === undefined && !outline.hasDefaults)) return;
  if (walk.seen) {
    const outlines = walk.seen.get(value) ?? new Set();
    if (outlines.has(outline)) return;
    walk.seen.set(value, outlines.add(outline));
  }
  const { kind, parts, rest } = outline;
  if (kind === 'object') {
    if (isPlain(value)) visitFields(value, outline, path, walk);
  } else if (kind === 'array') {
    if (!Array.isArray(value)) return;
    const inItem = path === undefined ? path : `${path}[]`;
    // By its keys if it may be sparse, and so of any length.
    const indexes = walk.seen ? Object.keys(value).map(Number) : value.keys();
    for (const index of indexes) {
      const item = parts[index] ?? rest;
      if (item) visit(value[index], item, inItem, walk);
    }
  } else if (kind === 'allOf' || kind === 'oneOf') {
    const members = kind === 'allOf' ? parts : optionsThatFit(value, outline);
    // If the value could be of either of two options, to add a field would be a guess.
    if (kind === 'allOf' || members.length === 1) for (const member of members) visit(value, member, path, walk);
  }
}

function visitFields(object: Fields, { fields, rest }: Outline, path: string | undefined, walk: Walk): void {
  for (const field of fields) {
    const { key, outline, constant } = field;
    if (path === undefined && !constant && !outline.hasDefaults) continue;
    const member = object[key];
    // A function is inherited, as `constructor` is, since none can be stored.
    if (member === undefined || typeof member === 'function') walk.onLack(object, field, path ?? '');
    else visit(member, outline, path === undefined ? path : `${path}.${key}`, walk);
  }
  if (!rest || (path === undefined && !rest.hasDefaults)) return;
  for (const key of Object.keys(object)) {
    if (!fields.some((field) => field.key === key))
      visit(object[key], rest, path === undefined ? path : `${path}.*`, walk);
  }
}

function optionsThatFit(value: object, union: Outline): Outline[] {
  const options = new Set(union.parts);
  for (const { kind, parts } of options) if (kind === 'oneOf') for (const part of parts) options.add(part);
  return [...options].filter(({ kind, fields }) => {
    if (kind === 'array') return Array.isArray(value);
    if (kind !== 'object') return kind === 'opaque' || kind === 'allOf';
    const fits = ({ key, choices }: Field) =>
      !choices ||
      !Object.hasOwn(value, key) ||
      (value as Fields)[key] === undefined ||
      choices.includes((value as Fields)[key]);
    return isPlain(value) && fields.every(fits);
  });
}

function isPlain(value: object): value is Fields {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}
