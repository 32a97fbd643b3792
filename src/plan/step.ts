import { UnsafePlanError } from '../errors.js';
import { parseDuration } from '../time/duration.js';
import { closesForGood, isWindow } from '../time/window.js';
import type { Handler, RetryPolicy, StepCode } from './code.js';
import { checkCallback, checkOptions, declare, describeValue, invalidPlan, needsOf, type PlanNode } from './node.js';
import { checkSchema } from './schema.js';
import type { StepKind } from './shape.js';
import { supplies, type Site } from './site.js';
import { checkSite } from './site-check.js';
import type { StepOptions } from './step-types.js';

type Options = StepOptions<unknown, Record<string, unknown>, unknown> & Partial<Record<Handler | 'ensures', unknown>>;

const HANDLERS: Readonly<Record<StepKind, readonly Handler[]>> = {
  compensatable: ['run', 'compensate'],
  prepared: ['prepare', 'commit', 'abort'],
  pivot: ['run', 'resolve'],
  retriable: ['run'],
  read: ['run'],
  notify: ['run'],
};
const OPTIONS = ['needs', 'output', 'retry', 'timeout', 'window', 'site', 'touches', 'requires', 'ensures'];

export function stepMaker(kind: StepKind): (name: string, options: Options, owner: string) => PlanNode {
  return (name, options, owner) => makeStep(kind, name, options, owner);
}

function makeStep(kind: StepKind, name: string, options: Options, owner: string): PlanNode {
  checkOptions(options, [...HANDLERS[kind], ...OPTIONS], owner);
  const site = checkSite(options.site, owner);
  const timeout = parseDuration(options.timeout ?? '5m', `the timeout of ${owner}`);
  if (timeout === 0) throw invalidPlan(`The timeout of ${owner} must be longer than 0.`);
  if (options.touches !== undefined && options.site === undefined) {
    throw invalidPlan(`The ${owner} says what it touches, so it needs the "site" that those keys are at.`);
  }
  const callback = (option: 'touches' | 'requires' | 'ensures') =>
    options[option] === undefined ? undefined : (checkCallback(options[option], option, owner) as () => unknown);
  return declare({
    kind,
    name,
    members: [],
    needs: needsOf(options.needs, owner),
    step: {
      handlers: handlersOf(kind, options, site, owner),
      output: options.output === undefined ? undefined : checkSchema(options.output, `The output of ${owner}`),
      retry: retryPolicy(options.retry ?? {}, owner),
      timeout,
      window: checkWindow(kind, options.window, owner),
      site: typeof options.site === 'object' ? options.site.name : options.site,
      touches: callback('touches'),
      requires: callback('requires'),
      ensures: callback('ensures'),
      through: site && { site, kind: kind === 'notify' ? 'retriable' : kind },
    },
  });
}

function handlersOf(kind: StepKind, options: Options, site: Site | undefined, owner: string): StepCode['handlers'] {
  const given = HANDLERS[kind].filter(
    (handler) => handler !== 'resolve' || options.resolve !== undefined || supplies(site, handler),
  );
  return Object.fromEntries(
    given.map((handler) => {
      if (site && supplies(site, handler)) {
        if (options[handler] === undefined) return [handler, site[handler]?.bind(site)];
        throw invalidPlan(`The site "${site.name}" carries out "${handler}" itself, so leave it out of ${owner}.`);
      }
      if (typeof options[handler] === 'function') return [handler, options[handler]];
      throw invalidPlan(`"${handler}" of ${owner} must be a function, but it is ${describeValue(options[handler])}.`);
    }),
  );
}

function retryPolicy(retry: NonNullable<Options['retry']>, owner: string): RetryPolicy {
  checkOptions(retry, ['attempts', 'delay', 'maxDelay'], `the retry of ${owner}`);
  const { attempts = 8 } = retry;
  if (!Number.isSafeInteger(attempts) || attempts < 1) {
    throw invalidPlan(`The attempts of ${owner} must be a whole number from 1, but are ${describeValue(attempts)}.`);
  }
  const delay = parseDuration(retry.delay ?? '200ms', `the retry delay of ${owner}`);
  const maxDelay = parseDuration(retry.maxDelay ?? Math.max(delay, 60_000), `the maxDelay of ${owner}`);
  return { attempts, delay, maxDelay };
}

function checkWindow(kind: StepKind, window: unknown, owner: string): StepCode['window'] {
  if (window === undefined || typeof window === 'function') return window as StepCode['window'];
  if (!isWindow(window)) {
    throw invalidPlan(`The window of ${owner} must come from between(), after() or before(), or be a function.`);
  }
  if (kind === 'retriable' && closesForGood(window)) {
    throw new UnsafePlanError(
      `The ${owner} must be able to succeed in the end, but its window closes for good. ` +
        `Give it a window that opens again, or make it a pivot inside optional().`,
    );
  }
  return window;
}
