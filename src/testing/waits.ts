import { isStepKind } from '../plan/kinds.js';
import type { LeafKind, StepKind } from '../plan/shape.js';

/** A leaf that calls no handler and starts no run. */
type WaitKind = Exclude<LeafKind, StepKind | 'child'>;

export interface WaitTraits {
  /**
   * A signal comes from the test's `signals`, and can be lost. A timer always fires, at a time that depends on `now`.
   * What ends by `itself` never waits, so no fault can strike it.
   */
  readonly endedBy: 'timer' | 'signal' | 'itself';
  /** What a trace says of it while it waits, and of each way in which it can end. */
  readonly trace: { readonly waiting: string; readonly succeeded?: string; readonly refused?: string };
  /** What to do instead, for a test that names it in one of these options. */
  readonly hints: { readonly stubs: string; readonly refuse?: string };
}

export const WAITS: Readonly<Record<WaitKind, WaitTraits>> = {
  compute: { endedBy: 'itself', trace: { waiting: 'is computed' }, hints: { stubs: 'Stub the steps that it needs.' } },
  sleep: { endedBy: 'timer', trace: { waiting: 'sleeps' }, hints: { stubs: 'It takes no real time as it is.' } },
  signal: {
    endedBy: 'signal',
    trace: {
      waiting: 'waits for its signal',
      succeeded: 'The signal comes.',
      refused: 'The signal does not come in time.',
    },
    hints: { stubs: 'Give its payload in "signals".', refuse: 'To have it never come, leave it out of "signals".' },
  },
};

export function isWait<Step extends { readonly kind: LeafKind }>(
  step: Step,
): step is Step & { readonly kind: WaitKind } {
  return step.kind !== 'child' && !isStepKind(step.kind);
}

export function endedBy(step: { readonly kind: LeafKind }): WaitTraits['endedBy'] | undefined {
  return isWait(step) ? WAITS[step.kind].endedBy : undefined;
}
