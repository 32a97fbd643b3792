// A run's mailboxes. A step takes the oldest payload that is meant for its own item or round, and failing that, the oldest
// that is meant for any.

import { present } from '../errors.js';
import { depthOf } from '../plan/layout.js';
import type { Encoded } from '../values/encoding.js';
import { bytesOf } from '../values/limits.js';
import { copiesAt, subtreeOf, type Address } from './copies.js';
import type { FactOf } from './facts.js';
import {
  isDropped,
  itemIndexesOf,
  maySucceed,
  type Mailbox,
  type Message,
  type NodeState,
  type RunState,
  type Signals,
  type StepState,
} from './state.js';
import { consider } from './tree.js';

/** What a signal costs beside its payload: its token and its record. */
const SIGNAL_BYTES = 256;

export const bytesOfSignal = (payload: Encoded) => bytesOf(payload) + SIGNAL_BYTES;

const queueKey = (items: readonly number[] = []) => items.join();

function signalsOf(run: RunState): Signals {
  return (run.signals ??= { mailboxes: new Map(), messages: new Map(), ids: new Set(), unused: [], nextSerial: 0 });
}

export function mailboxOf(run: RunState, name = ''): Mailbox {
  const { mailboxes } = signalsOf(run);
  const mailbox = mailboxes.get(name) ?? { queues: new Map(), listeners: new Set() };
  mailboxes.set(name, mailbox);
  return mailbox;
}

export function addMessage(run: RunState, fact: FactOf<'signalled'>): void {
  const signals = signalsOf(run);
  const message: Message = { ...fact, serial: signals.nextSerial++, fate: 'unused', isForgotten: false };
  run.valueBytes += bytesOfSignal(fact.payload);
  signals.messages.set(fact.token, message);
  if (fact.id !== undefined) signals.ids.add(fact.id);
  if (fact.unused) signals.unused.push(message);
  else enqueue(run, message);
}

/** The one that a signal step would take now. */
export function nextMessage(run: RunState, step: StepState): Message | undefined {
  const queues = run.signals?.mailboxes.get(step.plan.name ?? '')?.queues;
  if (!queues?.size) return undefined;
  for (const items = itemIndexesOf(step); ; items.pop()) {
    const queue = queues.get(queueKey(items));
    if (queue || items.length === 0) return queue?.messages[queue.head];
  }
}

/** Returns the step's output. */
export function takeMessage(run: RunState, step: StepState, { took, payload }: FactOf<'woke'>): Encoded {
  const { queues, listeners } = mailboxOf(run, step.plan.name);
  listeners.delete(step);
  if (payload !== undefined) return payload;
  const found = took === undefined ? nextMessage(run, step) : run.signals?.messages.get(took);
  const message = (step.message = present(found, 'the payload of a signal step'));
  const key = queueKey(message.items);
  const queue = present(queues.get(key), 'the queue of a signal');
  message.fate = 'delivered';
  // It is the first, unless one before it was out with a round whose facts have been forgotten since.
  const place = queue.messages.indexOf(message, queue.head);
  queue.messages.copyWithin(queue.head + 1, queue.head, place);
  // So that a queue which never runs dry does not grow.
  if (++queue.head * 2 >= queue.messages.length)
    Object.assign(queue, { messages: queue.messages.slice(queue.head), head: 0 });
  if (queue.messages.length === 0) queues.delete(key);
  // The step may have been the one that was told of a payload for any item.
  for (const items = [...(message.items ?? [])]; items.pop() !== undefined;) {
    const wider = queues.get(queueKey(items));
    if (wider) wakeListener(run, present(wider.messages[wider.head], 'a payload that waits'));
  }
  return message.payload;
}

/** A member is about to lose its race. What a part of it took before that part failed stays taken. */
export function giveBackPayloads(run: RunState, loser: NodeState): void {
  for (const node of subtreeOf(loser))
    if (node.isStep && node.message && !isDropped(node)) {
      enqueue(run, node.message);
      node.message = undefined;
    }
}

/** Takes out, and returns, the payloads that are meant for a round which is over. */
export function dropMessagesFor(run: RunState, round: NodeState): Message[] {
  const items = itemIndexesOf(round);
  const key = queueKey(items);
  return run.layout.slice(round.plan.id, round.plan.end).flatMap((plan) => {
    const queues = plan.kind === 'signal' ? run.signals?.mailboxes.get(plan.name ?? '')?.queues : undefined;
    if (!queues?.size) return [];
    const inner =
      depthOf(run.layout, plan) > items.length ? [...queues.keys()].filter((one) => one.startsWith(`${key},`)) : [];
    return [key, ...inner].flatMap((one) => {
      const queue = queues.get(one);
      queues.delete(one);
      return queue?.messages.slice(queue.head) ?? [];
    });
  });
}

/** Tells one more step of a payload that still waits, since the step that was told of it will not take it. */
export function wakeListener(run: RunState, { name, items }: Message): void {
  const plan = items && run.layout.find((node) => node.name === name);
  const { listeners } = mailboxOf(run, name);
  for (const step of plan ? copiesAt(run, { plan, items }) : listeners) {
    if (step.isStep && listeners.delete(step) && step.status === 'active' && !isDropped(step))
      return consider(run, step);
  }
}

/** Whether more steps could take a payload of this address than there are payloads ahead of it. */
export function canBeTaken(run: RunState, address: Address): boolean {
  const queue = run.signals?.mailboxes.get(address.plan.name ?? '')?.queues.get(queueKey(address.items));
  let ahead = queue ? queue.messages.length - queue.head : 0;
  for (const node of copiesAt(run, address)) if (!node.isStep || (maySucceed(node) && ahead-- === 0)) return true;
  return false;
}

function enqueue(run: RunState, message: Message): void {
  const { queues } = mailboxOf(run, message.name);
  const key = queueKey(message.items);
  const queue = queues.get(key) ?? { messages: [], head: 0 };
  queues.set(key, queue);
  // Only one that has been given back has any younger ones behind it.
  let place = queue.messages.length;
  while (place > queue.head && (queue.messages[place - 1]?.serial ?? 0) > message.serial) place--;
  queue.messages.splice(place, 0, message);
  message.fate = 'kept';
  wakeListener(run, message);
}
