// A coordinator gives out users' values as it has stored them. They are decoded here, once, in the caller's process.

import type { HistoryEntry, RunDescription, RunResult } from '../api/types.js';
import type { Types } from '../values/classes.js';
import { holdsInstance, unpack, type Packed } from '../values/encoding.js';
import { mapFields } from './frame.js';
import type { NodeView } from './node-view.js';
import type { RunReport } from './queries.js';
import type { RunView } from './service.js';
import { opened, type Stored } from './stored.js';

/** Gives what is to stand in the place of a value. */
export type MapValue = (value: unknown) => unknown;

const decoderOf =
  (types?: Types): MapValue =>
  (packed) =>
    unpack(packed as Packed, types);

export function resultHoldsInstance(result: Stored<RunResult>): boolean {
  const told = opened(result);
  return told.status === 'committed' && holdsInstance([told.output, told.kept] as Packed);
}

export function decodeResult(result: Stored<RunResult>, types?: Types): RunResult {
  return mapResult(opened(result), decoderOf(types));
}

export function decodeHistory(view: Stored<RunView>, types?: Types): HistoryEntry[] {
  return opened(view).history.map((entry) => mapOutput(entry, decoderOf(types)));
}

export function decodeView(view: Stored<RunView>, types?: Types): RunView {
  return mapView(opened(view), decoderOf(types));
}

export function decodeDescription(description: Stored<RunDescription>, types?: Types): RunDescription {
  return mapDescription(opened(description), decoderOf(types));
}

export function mapDescription(description: RunDescription, map: MapValue): RunDescription {
  const { input, steps } = description;
  return { ...description, input: map(input), steps: mapFields(steps, (step) => mapOutput(step, map)) };
}

export function mapResult(result: RunResult, map: MapValue): RunResult {
  if (result.status !== 'committed') return result;
  return { ...result, output: map(result.output), kept: mapFields(result.kept, map) };
}

export function mapReport<Report extends RunReport>(report: Report, map: MapValue): Report {
  const { input, result, history } = report;
  return {
    ...report,
    input: map(input),
    ...(result && { result: mapResult(result, map) }),
    history: history.map((entry) => mapOutput(entry, map)),
  };
}

export function mapView(view: RunView, map: MapValue): RunView {
  const mapNode = (node: NodeView): NodeView => ({ ...mapOutput(node, map), members: node.members.map(mapNode) });
  return { ...mapReport(view, map), plan: mapNode(view.plan) };
}

/** The first release's `amends show` cannot print a state that it does not know. */
export function withReleasedStates(view: RunView): RunView {
  const rewrite = (node: NodeView): NodeView => ({
    ...node,
    ...(node.state === 'awaiting' && { state: 'waiting' }),
    members: node.members.map(rewrite),
  });
  return { ...view, plan: rewrite(view.plan) };
}

/** An output of `undefined` is left out, as every other gap is. */
function mapOutput<Holder extends { output?: unknown }>(holder: Holder, map: MapValue): Holder {
  if (holder.output === undefined) return holder;
  const mapped = { ...holder, output: map(holder.output) };
  if (mapped.output === undefined) delete (mapped as Holder).output;
  return mapped;
}
