import { defineWorkflow, Refusal } from 'amends';
import { onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { open } from '../support/engines.js';

export const refusing = (step) => step.read('refuse', { run: () => Promise.reject(new Refusal()) });
export const define = (plan) => defineWorkflow({ name: 'flow', input: z.any(), plan });

export async function start(plan, options?) {
  const { engine } = await open([define(plan)], options);
  return engine.start('flow', null);
}

/** As in "run unknown", for each attempt that has ended. */
export async function attemptsOf(run) {
  const ended = (await run.history()).filter(({ handler, type }) => handler && !/dispatched|queued|claimed/.test(type));
  return ended.map(({ handler, type }) => `${handler} ${type}`);
}

/** A place where a handler stands still until the test lets it go. */
export function gate() {
  let arrive, open;
  const reached = new Promise((resolve) => (arrive = resolve));
  const opened = new Promise((resolve) => (open = resolve));
  return { reached, open, wait: () => (arrive(), opened) };
}

/** The warnings of this process from now until the test ends. */
export function processWarnings() {
  const warnings: string[] = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void warnings.push(message));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}
