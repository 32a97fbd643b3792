import { messageOf, present } from '../errors.js';
import { describeValue } from '../plan/node.js';
import { encode, type Encoded } from '../values/encoding.js';
import { errorInfo } from '../values/error-info.js';
import { bytesOf } from '../values/limits.js';
import { askAbout } from './callback.js';
import { record, type Draft } from './decision.js';
import type { Fact } from './facts.js';
import { awaitCommitDecision, giveUp, isFrozen } from './give-up.js';
import { checkRoomForNodes, hasRoomFor, KEEP_ELSEWHERE, RUN_IS_FULL } from './size-limits.js';
import { isDropped, nameOf, type GroupState } from './state.js';

const MAX_ITEMS = 100_000;
/** The list is logged as one record, and a record that cannot be written would stop the coordinator. */
const MAX_LIST_BYTES = 128 * 1024 * 1024;

export function decideChoose(draft: Draft, node: GroupState): void {
  askOnce(draft, node, pick);
}

export function decideEach(draft: Draft, node: GroupState): void {
  askOnce(draft, node, list);
}

/** Asks a group's callback, and logs the answer. */
function askOnce(draft: Draft, node: GroupState, ask: (draft: Draft, node: GroupState) => Fact): void {
  if (node.status !== 'active' || isDropped(node) || node.begun > 0) return;
  if (isFrozen(draft.run)) return awaitCommitDecision(draft.run, node);
  let fact: Fact;
  try {
    fact = ask(draft, node);
  } catch (error) {
    return giveUp(draft, node, errorInfo(error));
  }
  record(draft, fact);
}

function pick(draft: Draft, node: GroupState): Fact {
  const { now, definition } = draft;
  const { keys = [], id } = node.plan;
  const key = askAbout(draft, node, present(definition?.code[id]?.pick, 'the code of a choose'), '"pick"');
  const member = node.members[keys.findIndex((option) => option === key)];
  if (member) return { type: 'admitted', at: now, node: member.id };
  throw new RangeError(`"${nameOf(node)}" picked ${describeValue(key)}, but its options are ${keys.join(', ')}.`);
}

function list(draft: Draft, node: GroupState): Fact {
  const { run, now, definition } = draft;
  const { id } = node.plan;
  const name = `"${nameOf(node)}"`;
  const values = askAbout(draft, node, present(definition?.code[id]?.each, 'the code of an each').over, '"over"');
  if (!Array.isArray(values))
    throw new TypeError(`"over" of ${name} must return an array, not ${describeValue(values)}.`);
  if (values.length > MAX_ITEMS) throw new RangeError(`${name} has ${values.length} items, and the limit is 100,000.`);
  checkRoomForNodes(run, node, values.length, `the items of ${name}`);
  let bytes = 0;
  const items = Array.from(values, (value, index) => {
    let item: Encoded;
    try {
      item = encode(value, definition?.values.types);
    } catch (error) {
      throw new TypeError(`Item ${index} of ${name} ${messageOf(error)}`, { cause: error });
    }
    if ((bytes += bytesOf(item)) <= MAX_LIST_BYTES) return item;
    throw new RangeError(`The items of ${name} together pass the limit of 128 MiB. List references to them instead.`);
  });
  if (!hasRoomFor(run, bytes)) throw new RangeError(`The list of ${name} ${RUN_IS_FULL} ${KEEP_ELSEWHERE}`);
  return { type: 'expanded', at: now, node: node.id, items, first: run.root.plan.hasLoop ? run.nextNodeId : undefined };
}
