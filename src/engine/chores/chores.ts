import type { ScheduleDefinition } from '../../plan/schedule.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { Requests } from '../../runtime/local-service.js';
import { Sweeper } from '../retention/retention.js';
import { Ticker } from '../schedules/scheduler.js';

export interface ChoreOptions {
  schedules?: readonly ScheduleDefinition[];
  /** For how many milliseconds ended runs are kept. Without it nothing is deleted. */
  retention?: number;
  warn?: (message: string) => void;
}

/** Sets going what a coordinator does unasked. Resolves to a function that stops its timers. */
export async function startChores(
  coordinator: Coordinator,
  requests: Requests,
  { schedules = [], retention, warn = () => undefined }: ChoreOptions,
): Promise<() => void> {
  const chores: (Ticker | Sweeper)[] = [];
  for (const schedule of schedules) chores.push(await Ticker.load(schedule, { coordinator, requests, warn }));
  if (retention !== undefined) chores.push(new Sweeper(coordinator, retention, warn));
  await coordinator.journal.synced();
  for (const chore of chores) chore.wake();
  return () => {
    for (const chore of chores) chore.stop();
  };
}
