import type { Queue } from 'bullmq';
import type { Client } from '../api/types.js';
import type { Site } from '../plan/site.js';
import { ignoredOptions } from '../values/ignored-options.js';
import { Effects } from './effects.js';
import { checkEngine, checkSiteName, hasMethods, siteWarner, wrongClient } from './options.js';
import { Jobs, type JobOptions } from './queue/jobs.js';
import { prune } from './queue/prune.js';

export type { JobOptions };

/** A BullMQ queue with workers of its own. Its handlers get `job`, which adds a job once and resolves to its result. */
export interface QueueSite<Data, Result, Name extends string> extends Site<{
  job: (name: Name, data: Data, options?: JobOptions) => Promise<Result>;
}> {
  /** Removes the finished jobs of the runs that this engine's retention has deleted, and resolves to how many. */
  prune(engine: Client): Promise<number>;
}

/** A `Queue` of another copy of BullMQ, such as version 5. Protected members keep it from passing for ours. */
interface OtherQueue<Data, Result, Name> {
  add(name: Name, data: Data): Promise<{ returnvalue: Result }>;
  getRanges(types: never[]): Promise<string[]>;
}

/** The queue stays the caller's to close. */
export function queueSite<Data, Result, Name extends string>(
  name: string,
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- a queue derives its last three types from these
  typedQueue: Queue<any, any, any, Data, Result, Name> | OtherQueue<Data, Result, Name>,
): QueueSite<Data, Result, Name>;
export function queueSite<Data, Result, Name extends string>(
  name: string,
  typedQueue: unknown,
  options?: unknown,
): QueueSite<Data, Result, Name> {
  checkSiteName(name, 'queueSite()');
  if (!hasMethods(typedQueue, 'add', 'getJob', 'getRanges')) throw wrongClient('queueSite()', 'a Queue from bullmq');
  ignoredOptions(options, [], 'queueSite()').forEach(siteWarner(name));
  const queue = typedQueue as Queue;
  return {
    name,
    call(call, handler) {
      const effects = new Effects(call, 'job');
      const jobs = new Jobs(queue, call, effects);
      return effects.during(async () => {
        const isUndo = call.handler === 'compensate' || call.handler === 'abort';
        if (isUndo && !call.succeeded) await jobs.withdrawForward();
        if (call.handler === 'resolve') await jobs.awaitForward();
        return handler({ job: (jobName, data, options) => jobs.run(jobName, data, options) as Promise<Result> });
      });
    },
    prune: async (engine) => prune(queue, checkEngine(engine)),
  };
}
