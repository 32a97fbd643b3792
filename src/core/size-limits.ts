import { bytesOfPacked, type Encoded } from '../values/encoding.js';
import { clip, type ErrorInfo } from '../values/error-info.js';
import { bytesOf, MIB } from '../values/limits.js';
import { isEffect, type Fact, type Outcome } from './facts.js';
import { needsOf } from './outputs.js';
import { isRepeat } from './repeats.js';
import { bytesOfSignal } from './signals.js';
import { nameOf, type NodeState, type RunState } from './state.js';

// Each value is at most 2 MiB. These bound what is made of many, so that all that was accepted can be sent and read back.

/** A run's input, items, outputs, payloads and errors together. It is held in memory whole. */
const MAX_RUN_BYTES = 256 * MIB;
/** The needs of one step, which travel in one task, and the output of one child, which is one record of its parent. */
export const MAX_GATHERED_BYTES = 64 * MIB;
/** Such a value is taken even by a run that is full, so that steps which return next to nothing can still end it. */
const ALWAYS_FITS_BYTES = 64;
/** What a run that is full keeps of an error's message. */
const SHORT_MESSAGE_CHARS = 256;

const MAX_NODES = 2_000_000;

export const RUN_IS_FULL = "would take its run past the limit of 256 MiB for all of a run's values.";
export const KEEP_ELSEWHERE = 'Keep large data elsewhere, and pass references to it.';

export function countValue(run: RunState, value: Encoded | undefined): void {
  if (value !== undefined) run.valueBytes += bytesOf(value);
}

/** Call it before the fact is applied. A step that goes round for ever overwrites its errors, so those do not add up. */
export function countError(run: RunState, fact: Fact): void {
  const holder = 'outcome' in fact ? fact.outcome : fact;
  if ('error' in holder && holder.error && !isRepeat(run, fact)) run.valueBytes += bytesOfError(holder.error);
}

const bytesOfError = (error: ErrorInfo) => bytesOf(JSON.stringify(error));

export function hasRoomFor(run: RunState, bytes: number): boolean {
  return bytes <= ALWAYS_FITS_BYTES || run.valueBytes + bytes <= MAX_RUN_BYTES;
}

/** A run that is full takes a small signal only if none of that name waits. */
export function hasRoomForSignal(run: RunState, name: string, payload: Encoded): boolean {
  return hasRoomFor(run, run.signals?.mailboxes.get(name)?.queues.size ? bytesOfSignal(payload) : bytesOf(payload));
}

/** Throws unless an `each` or a loop can make this many more copies of its plan. */
export function checkRoomForNodes(run: RunState, { plan }: NodeState, copies: number, what: string): void {
  if (run.nodes.length + copies * (plan.end - plan.id - 1) <= MAX_NODES) return;
  throw new RangeError(`With ${what}, the run would pass the limit of 2,000,000 steps and combinators.`);
}

/**
 * An output for which its run has no room is a bad one: the effect has happened all the same. Such an error keeps only its
 * name and the start of its message.
 */
export function withinRunLimit<Told extends Outcome>(run: RunState, step: NodeState, told: Told): Told | Invalid {
  const outcome = withShortErrorIfFull(run, told);
  if (!isEffect(outcome) || outcome.output === undefined) return outcome;
  // The first test counts three bytes for each unit, and spares nearly every output the second.
  if (hasRoomFor(run, 3 * outcome.output.length) || hasRoomFor(run, bytesOf(outcome.output))) return outcome;
  const message = `The output of "${nameOf(step)}" ${RUN_IS_FULL} ${KEEP_ELSEWHERE}`;
  return { type: 'invalid', error: { name: 'InvalidOutputError', message } };
}

function withShortErrorIfFull<Told extends Outcome>(run: RunState, outcome: Told): Told {
  if (!('error' in outcome) || !outcome.error || hasRoomFor(run, bytesOfError(outcome.error))) return outcome;
  const { name, message } = outcome.error;
  return { ...outcome, error: { name, message: clip(message, SHORT_MESSAGE_CHARS) } };
}

type Invalid = Extract<Outcome, { type: 'invalid' }>;

/** Why a step cannot be given what it needs, if that is too much. A child step's task never leaves the coordinator. */
export function oversizedNeeds(run: RunState, step: NodeState): ErrorInfo | undefined {
  const { needs, child } = step.plan;
  if (!needs || child || run.valueBytes * Object.keys(needs).length <= MAX_GATHERED_BYTES) return undefined;
  if (bytesOfPacked(needsOf(run, step) ?? null) <= MAX_GATHERED_BYTES) return undefined;
  return {
    name: 'TooLargeError',
    message: `The needs of "${nameOf(step)}" pass the limit of 64 MiB. ${KEEP_ELSEWHERE}`,
  };
}
