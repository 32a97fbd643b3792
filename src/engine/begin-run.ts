import type { Started } from '../core/facts.js';
import type { Listed } from '../plan/catalog.js';
import type { Coordinator } from './coordinator/coordinator.js';
import type { LiveRun } from './coordinator/cached-run.js';

/** Starts a run whose input has been checked, and whose id is free. */
export function beginRun(
  coordinator: Coordinator,
  { definition, fingerprint }: Listed,
  id: string | undefined,
  { input, given, parent, trace }: Pick<Started, 'input' | 'given' | 'parent' | 'trace'>,
): LiveRun {
  if (coordinator.refusal) throw coordinator.refusal;
  const at = coordinator.options.clock.now();
  const { name: workflow, version, tiers, layout } = definition;
  const within = tiers.at(-1)?.within;
  const deadline = within === undefined ? undefined : at + within;
  return coordinator.begin(
    { at, workflow, version, plan: fingerprint, input, given, deadline, parent, trace },
    id,
    layout,
    parent ? undefined : coordinator.isolation.claimsOf(definition, input),
  );
}
