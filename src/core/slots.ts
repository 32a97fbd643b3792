import { present } from '../errors.js';
import { mayStand, type ItemState, type NodeState, type RunState, type StepState } from './state.js';
import { wake } from './tree.js';
import type { Draft } from './decision.js';

// The concurrency of an `each`. An item holds a slot while a step of it executes or waits for time to pass, and gives
// it up when all it does is wait for other items, as at the gate. Slots are not facts: they follow from the state.

/** Whether a step may go to work. If not, it is put back on the agenda when its item gets a slot. */
export function takeSlot(draft: Draft, step: StepState): boolean {
  if (step.busy || !step.item) return true;
  for (const item of itemsAround(step).reverse()) {
    if (item.hasSlot) continue;
    const slots = present(item.group.slots, 'the slots of an each');
    if (slots.used >= limitOf(draft, item)) {
      if (!item.awaitingSlot) slots.queue.push(item);
      (item.awaitingSlot ??= []).push(step);
      return false;
    }
    give(draft.run, item);
  }
  setBusy(draft.run, step, true);
  return true;
}

/** The item keeps its slot until the agenda is empty, so that its next step can take over. */
export function leaveSlot(run: RunState, step: StepState): void {
  if (step.busy) setBusy(run, step, false);
}

/**
 * After a fold, the steps that were at work get their slots back before any other asks. Then come the items that a
 * closing coordinator left between two steps, and only then those that have not begun.
 */
export function recountSlots(run: RunState): void {
  run.resting = [];
  if (run.nodes.at(-1)?.item === undefined) return;
  const begun = new Set<ItemState>();
  for (const step of run.nodes) {
    if (!step.isStep || !step.item) continue;
    if (step.task > 0 || step.status === 'succeeded') for (const item of itemsAround(step)) begun.add(item);
    if (!wasAtWork(step)) continue;
    for (const item of itemsAround(step)) if (!item.hasSlot) give(run, item);
    setBusy(run, step, true);
  }
  const lead = new Map(run.agenda.map((node) => [node, itemsAround(node).filter((item) => begun.has(item)).length]));
  run.agenda.sort((a, b) => (lead.get(b) ?? 0) - (lead.get(a) ?? 0));
}

/**
 * A step may wait for another run before it has a slot. And one that was cut off keeps its slot, since the undos of
 * other items may wait for it to be settled.
 */
function wasAtWork(step: StepState): boolean {
  const { flight, wait, status, effect } = step;
  if (flight !== 'none' || (effect === 'unknown' && mayStand(step))) return true;
  return wait !== undefined && wait.for !== 'run' && status !== 'idle';
}

/** Passes the slots of items with nothing at work to those that wait. Returns whether any did. */
export function passSlots(draft: Draft): boolean {
  const { run } = draft;
  if (!run.resting?.length) return false;
  // Innermost first: an item is not at rest if the next item of an `each` inside it is about to start.
  const deepest = run.resting.reduce((depth, { group }) => Math.max(depth, itemsAround(group).length), 0);
  for (const item of run.resting.splice(0)) {
    if (itemsAround(item.group).length < deepest) {
      run.resting.push(item);
      continue;
    }
    const slots = present(item.group.slots, 'the slots of an each');
    if (item.busy > 0 || !item.hasSlot) continue;
    item.hasSlot = false;
    slots.used--;
    for (let next; slots.used < limitOf(draft, item) && (next = slots.queue[slots.next]); slots.next++) {
      if (!next.hasSlot) give(run, next);
      wake(run, next.awaitingSlot);
      next.awaitingSlot = undefined;
    }
  }
  return run.resting.length > 0 || run.agenda.length > 0;
}

function give(run: RunState, item: ItemState): void {
  item.hasSlot = true;
  present(item.group.slots, 'the slots of an each').used++;
  run.resting?.push(item);
}

function setBusy(run: RunState, step: StepState, busy: boolean): void {
  step.busy = busy;
  for (const item of itemsAround(step)) {
    item.busy += busy ? 1 : -1;
    if (item.busy === 0) run.resting?.push(item);
  }
}

/** Innermost first. The rounds of a loop go one at a time, and need no slots. */
function itemsAround(node: NodeState): ItemState[] {
  const items: ItemState[] = [];
  for (let { item } = node; item; { item } = item.group) if (item.group.slots) items.push(item);
  return items;
}

function limitOf(draft: Draft, item: ItemState): number {
  return draft.definition?.code[item.group.plan.id]?.each?.concurrency ?? Infinity;
}
