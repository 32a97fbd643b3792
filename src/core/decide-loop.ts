import { messageOf, present } from '../errors.js';
import type { LoopCode } from '../plan/code.js';
import { describeValue } from '../plan/node.js';
import type { Encoded } from '../values/encoding.js';
import { errorInfo } from '../values/error-info.js';
import { parseNow } from '../values/standard-schema.js';
import { askAbout, callNow, encodeAnswer } from './callback.js';
import { roundsOf } from './copies.js';
import { record, type Draft } from './decision.js';
import { readingOf } from './defaults.js';
import type { Fact } from './facts.js';
import { ROUNDS_KEPT } from './forgetting.js';
import { awaitCommitDecision, giveUp, isFrozen } from './give-up.js';
import { outputOf } from './outputs.js';
import { roundsToForget } from './settled-rounds.js';
import { checkRoomForNodes } from './size-limits.js';
import { isDropped, nameOf, type GroupState } from './state.js';

/**
 * A loop whose rounds need no task would otherwise never let other work go on. With fewer than are kept, no round ends and
 * is forgotten in one decision, unseen by whoever waits for it.
 */
const MAX_ROUNDS_IN_ROW = ROUNDS_KEPT - 1;

class LoopLimitError extends Error {
  override name = 'LoopLimitError';
}

/** Begins a loop's next round, or ends the loop, if the last round is over. Safe to call at any time. */
export function decideLoop(draft: Draft, loop: GroupState): void {
  if (loop.status !== 'active' || isDropped(loop) || loop.succeeded < loop.begun) return;
  if (isFrozen(draft.run)) return awaitCommitDecision(draft.run, loop);
  if (draft.run.roundsInRow === MAX_ROUNDS_IN_ROW) return void (draft.run.awaitingRest ??= []).push(loop);
  let fact: Fact;
  try {
    fact = nextFact(draft, loop);
  } catch (error) {
    return giveUp(draft, loop, errorInfo(error));
  }
  record(draft, fact);
  draft.run.roundsInRow++;
}

function nextFact(draft: Draft, loop: GroupState): Fact {
  const { run, now } = draft;
  const { code: codes, values } = present(draft.definition, 'the definition of a loop');
  const code = present(codes[loop.plan.id]?.loop, 'the code of a loop');
  const [node, index, name] = [loop.id, roundsOf(loop), `"${nameOf(loop)}"`];
  const state = nextState(draft, loop, code);
  const isOver = callNow(code.until, values.output(loop.plan.id, state), '"until"');
  if (isOver === true) return { type: 'looped', at: now, node, state };
  if (isOver !== false) throw new TypeError(`"until" of ${name} must return a boolean, not ${describeValue(isOver)}.`);
  if (index >= code.max) {
    throw new LoopLimitError(
      `The loop ${name} is not over after ${code.max.toLocaleString('en-US')} rounds. Raise its "max" if it needs more.`,
    );
  }
  checkRoomForNodes(run, loop, 1, `another round of ${name}`);
  return { type: 'round', at: now, node, index, first: run.nextNodeId, state, ...roundsToForget(draft, loop) };
}

function nextState(draft: Draft, loop: GroupState, code: LoopCode): Encoded {
  const { run, definition } = draft;
  const last = loop.members.at(-1);
  const what = last
    ? `The state after round ${roundsOf(loop) - 1} of "${nameOf(loop)}"`
    : `The first state of "${nameOf(loop)}"`;
  let state = last
    ? definition?.values.output(last.plan.id, outputOf(last, readingOf(run, definition)))
    : askAbout(draft, loop, code.from, '"from"');
  try {
    if (code.state) state = parseNow(code.state, state);
  } catch (error) {
    throw new TypeError(`${what} ${messageOf(error)}`, { cause: error });
  }
  return encodeAnswer(draft, state, what);
}
