import type { Fact } from '../../core/facts.js';
import { dropForgotten, withoutForgotten } from '../../core/forgetting.js';
import type { RunState } from '../../core/state.js';
import { FACTS } from '../../store/facts-codec.js';
import type { Rewrite } from '../../store/store.js';

/** What is left of several records goes into one, until those had this many characters between them. */
const MERGED_CHARS = 256 * 1024;

/** Takes the facts of forgotten rounds out of a run's records. Those before the first such fact stay as they are. */
export function compactRecords(run: RunState, texts: readonly string[]): Rewrite {
  let from: number | undefined;
  const merged: Fact[][] = [];
  let room = 0;
  for (const [place, text] of texts.entries()) {
    const facts = FACTS.decode(text);
    const left = withoutForgotten(run, facts);
    if (facts.some((fact, index) => fact !== left[index])) from ??= place;
    if (from === undefined || left.length === 0) continue;
    if (room <= 0) {
      merged.push([]);
      room = MERGED_CHARS;
    }
    for (const fact of left) merged.at(-1)?.push(fact);
    room -= text.length;
  }
  return {
    from: from ?? texts.length,
    records: merged.map((facts) => FACTS.encode(facts)),
    forgotten: { rounds: dropForgotten(run), remembered: run.nodes.map(({ id }) => id), nextNodeId: run.nextNodeId },
  };
}
