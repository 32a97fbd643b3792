// A race in a loop sees signals in the order in which they were sent, whatever their names, and a sleep takes its place in
// that order by the time at which it ended. So a step inside such a race does not wake by itself. It waits until all else
// has been decided, and then the oldest of them goes.

import { subtreeOf } from './copies.js';
import { wakeStep } from './decide-wait.js';
import type { Draft } from './decision.js';
import { isFrozen } from './give-up.js';
import { nextMessage, wakeListener } from './signals.js';
import { isDropped, maySucceed, type Message, type NodeState, type RunState, type StepState } from './state.js';
import { consider } from './tree.js';

/** With no message, it is a sleep's. */
interface Offer {
  readonly step: StepState;
  readonly message: Message | undefined;
  readonly at: number;
}

/** Call it with the agenda empty. Wakes at most one step of each race, and returns whether there is more to decide. */
export function makeOffers(draft: Draft): boolean {
  const { run } = draft;
  const waiting = run.awaitingOffer;
  // While closing, a member that is about to go to work looks idle.
  if (!waiting?.size || isFrozen(run) || draft.draining) return false;
  const oldest = new Map<NodeState, Offer>();
  for (const step of waiting) {
    const message = step.kind === 'signal' ? nextMessage(run, step) : undefined;
    if (!maySucceed(step) || (step.kind === 'signal' && !message)) {
      waiting.delete(step);
      if (message) wakeListener(run, message);
      else if (maySucceed(step)) consider(run, step);
      continue;
    }
    const offer = { step, message, at: message?.at ?? Math.max(step.wait?.at ?? 0, step.wait?.until ?? 0) };
    const race = outermostRace(step);
    const rival = oldest.get(race);
    if ((!rival || precedes(offer, rival)) && !isHeldBack(run, offer)) oldest.set(race, offer);
  }
  for (const [race, { step, message }] of oldest) {
    const nodes = subtreeOf(race);
    // A loop that is about to begin a round may take an older payload. And a timer may be late.
    if (run.awaitingRest?.some((loop) => nodes.includes(loop))) continue;
    const overdue = nodes.filter((node) => isSleepOver(node, draft.now) && !waiting.has(node));
    for (const sleep of overdue) consider(run, sleep);
    if (overdue.length > 0) continue;
    // The races of other items may have been offered the same payload.
    if (!maySucceed(step) || (message && message.fate !== 'kept')) continue;
    waiting.delete(step);
    wakeStep(draft, step);
  }
  return run.agenda.length > 0;
}

function isSleepOver(node: NodeState, now: number): node is StepState {
  return node.kind === 'sleep' && maySucceed(node) && (node.wait?.until ?? Infinity) <= now;
}

function precedes(one: Omit<Offer, 'step'>, other: Omit<Offer, 'step'>): boolean {
  if (one.message && other.message) return one.message.serial < other.message.serial;
  return one.message ? one.at <= other.at : one.at < other.at;
}

function outermostRace(step: StepState): NodeState {
  let race: NodeState = step;
  while (race.parent?.plan.isOrdered) race = race.parent;
  return race;
}

/** A step that is pending, or that its site or another run has put off, is still at its work. A child run may itself wait for months. */
function isWorking({ flight, wait, plan }: StepState): boolean {
  return !plan.child && (flight !== 'none' || wait?.for === 'retry' || wait?.for === 'run' || wait?.for === 'outcome');
}

/** Whether a rival is at work on an older payload, or on its way to one. A rival that only waits holds nobody back. */
function isHeldBack(run: RunState, offer: Offer): boolean {
  for (let member: NodeState = offer.step; member.parent?.plan.isOrdered; member = member.parent) {
    if (member.parent.kind !== 'race') continue;
    for (const rival of member.parent.members) {
      if (rival === member || rival.isStep || isDropped(rival)) continue;
      const steps = subtreeOf(rival).filter((node) => node.isStep);
      if (!steps.some(isWorking)) continue;
      for (const step of steps) {
        const isOnItsWay = step.kind === 'signal' && step.status === 'idle' && maySucceed(step);
        const message = isOnItsWay ? nextMessage(run, step) : step.message;
        if (message && precedes({ message, at: message.at }, offer)) return true;
      }
    }
  }
  return false;
}
