import { Option } from 'commander';
import { readInput } from './input/read-input.js';
import { notEmpty } from './options.js';
import { UsageError } from './usage-error.js';

// How `resolve` and `complete` are told what became of a step.

export interface OutcomeFlags {
  output?: string;
  done?: true;
  refused?: string;
}

export const outcomeOptions = (meanings: { done: string; refused: string }) => [
  new Option('--output <json|@file|->', 'it happened, with this output'),
  new Option('--done', meanings.done),
  new Option('--refused <reason>', meanings.refused).argParser(notEmpty),
];

/** The output is still JSON. */
export async function readOutcome({
  output,
  done,
  refused,
}: OutcomeFlags): Promise<{ output: unknown; refused?: string }> {
  if ([output, done, refused].filter((flag) => flag !== undefined).length !== 1) {
    throw new UsageError('Say what became of the step with one of --output, --done and --refused.');
  }
  return { output: await readInput(output, '--output'), refused };
}
