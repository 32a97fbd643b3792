import type { Obstacle, Outcome } from './facts.js';
import type { StepState } from './state.js';

// An obstacle is a site's word that only an operator can help. The reasons are fixed, and the step's last error says
// the rest, so that a history stays bounded however the site's messages vary.

export const OBSTACLE_REASONS: Readonly<Record<Obstacle, string>> = {
  retrying: 'Its site turns it away until somebody mends the cause, and it is still being retried.',
  held: 'It is not tried again until an operator retries or resolves it.',
};

export function obstacleOf(outcome: Outcome | undefined): Obstacle | undefined {
  return outcome?.type === 'deferred' ? outcome.obstacle : undefined;
}

/** Whether the step is stuck on an obstacle that this answer no longer reports. */
export function clearsObstacle({ stuck }: StepState, outcome: Outcome): boolean {
  if (stuck === undefined || outcome.type === 'skipped' || obstacleOf(outcome)) return false;
  return Object.values(OBSTACLE_REASONS).includes(stuck);
}
