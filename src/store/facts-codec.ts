// A record is the JSON of its facts. From format 2, the input or output that a fact holds may follow on a line of its own,
// with that line's number in its place. Inside the JSON each of its quotes would have to be escaped, and unescaped again.

import { damaged } from '../../storage/log.js';
import type { Fact } from '../core/facts.js';
import { fitsALine } from '../values/limits.js';
import { json, type Codec } from './records.js';

/** For a shorter value, escaping costs less than copying its fact. */
const MIN_LINE_CHARS = 100;

const FIRST_LINE = json<readonly Fact[]>('a record of a run', Array.isArray);

export const FACTS: Codec<readonly Fact[]> = {
  encode(facts) {
    let [rest, lines] = ['', 0];
    const moved = facts.map((fact) => {
      const value = valueIn(fact);
      // A worker may have sent any text.
      if (typeof value !== 'string' || value.length < MIN_LINE_CHARS || !fitsALine(value)) return fact;
      rest += `\n${value}`;
      return withValue(fact, ++lines);
    });
    return FIRST_LINE.encode(moved) + rest;
  },

  decode(text) {
    const lines = text.split('\n');
    const facts = FIRST_LINE.decode(lines[0] ?? '');
    if (lines.length === 1) return facts;
    return facts.map((fact) => {
      const line = valueIn(fact);
      if (typeof line !== 'number') return fact;
      if (line > 0 && line < lines.length) return withValue(fact, lines[line]);
      throw damaged('a record of a run has lost a value');
    });
  },
};

export function decodeRecords(records: readonly string[]): Fact[] {
  return records.flatMap((record) => FACTS.decode(record));
}

function valueIn(fact: Fact): unknown {
  if (fact.type === 'started') return fact.input;
  return fact.type === 'answered' && fact.outcome.type === 'succeeded' ? fact.outcome.output : undefined;
}

function withValue(fact: Fact, value: unknown): Fact {
  return (
    'outcome' in fact ? { ...fact, outcome: { ...fact.outcome, output: value } } : { ...fact, input: value }
  ) as Fact;
}
