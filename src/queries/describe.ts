import type { RunDescription } from '../api/types.js';
import { makeKey } from '../core/ids.js';
import { outputOf } from '../core/outputs.js';
import { nameOf, type NodeState } from '../core/state.js';
import { ROLES } from '../plan/kinds.js';
import { stored, type Stored } from '../rpc/stored.js';
import { withoutGaps } from '../values/without-gaps.js';
import type { LoadedRun } from './load-run.js';
import { stateOf, tokenOf } from './view.js';

export function describeRun({ summary, state: run }: LoadedRun): Stored<RunDescription> {
  const { id, workflow, version, status, reason } = summary;
  const describe = (node: NodeState): RunDescription['steps'][string] =>
    withoutGaps({
      state: stateOf(node),
      key: node.isStep && ROLES[node.kind].forward ? makeKey(run.started.nonce, node.id) : undefined,
      output: (node.isStep ? node.output : node.state) ?? outputOf(node) ?? undefined,
      token: node.isStep ? tokenOf(node) : undefined,
    });
  const steps = run.nodes
    .filter(({ plan }) => plan.name !== undefined)
    .map((node) => [nameOf(node), describe(node)] as const);
  return stored<RunDescription>({
    ...withoutGaps({ id, workflow, version, status, reason }),
    input: run.started.input,
    labels: {},
    steps: Object.fromEntries(steps),
  });
}
