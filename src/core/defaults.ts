// The defaults that a run's stored values get when a deploy has added fields to its schemas.

import type { Definition } from '../plan/definition.js';
import { decode, encodeUnlimited, unpackRecord, type Encoded } from '../values/encoding.js';
import { AS_STORED, needsOf, type Reading } from './outputs.js';
import type { GroupState, RunState } from './state.js';

/** By `each`: what its items become. It follows from the run and its definition, and is kept only to save time. */
const filledItems = new WeakMap<GroupState, Map<Encoded, Encoded>>();

export function predatesSchemas(run: RunState, { values }: Definition): boolean {
  return values.stamp !== undefined && run.started.fields !== values.stamp;
}

/**
 * Gives outputs and items their defaults. Whoever decodes them does so too, by the schemas that its own process has. But
 * only here is it known which member won a `race`, and where an item came from.
 */
export function readingOf(run: RunState, definition: Definition | undefined): Reading {
  if (!definition || !predatesSchemas(run, definition)) return AS_STORED;
  const { values } = definition;
  const reading: Reading = {
    output: (step, text) => values.withDefaults(step.plan.id, text),
    item({ group: each, value }) {
      if (each.kind === 'loop') return values.withDefaults(each.plan.id, value);
      let items = filledItems.get(each);
      if (!items) filledItems.set(each, (items = changedMembers(run, each, values, reading)));
      return items.get(value) ?? value;
    },
  };
  return reading;
}

/** An item has no schema. But one that was taken from a list in the input or a need gets what it would get there. */
function changedMembers(
  run: RunState,
  each: GroupState,
  values: Definition['values'],
  reading: Reading,
): Map<Encoded, Encoded> {
  const changed = new Map<Encoded, Encoded>();
  const seen = new Set<unknown>();
  const compare = (before: unknown, after: unknown): void => {
    if (typeof before !== 'object' || before === null || ArrayBuffer.isView(before) || seen.has(before)) return;
    seen.add(before);
    for (const [key, member] of Object.entries(before)) {
      const filled: unknown = Reflect.get(after as object, key);
      if (typeof member !== 'object' || member === null) continue;
      const [was, is] = Array.isArray(before) ? [encodeUnlimited(member), encodeUnlimited(filled)] : [];
      if (was !== undefined && is !== undefined && was !== is) changed.set(was, is);
      if (was === undefined || was !== is) compare(member, filled);
    }
  };
  const { input } = run.started;
  const withDefaults = values.withDefaults(undefined, input);
  if (withDefaults !== input) compare(decode(input, 'asStored'), decode(withDefaults, 'asStored'));
  compare(
    unpackRecord(needsOf(run, each) ?? {}, 'asStored'),
    unpackRecord(needsOf(run, each, reading) ?? {}, 'asStored'),
  );
  return changed;
}
