import type { Definition } from '../plan/definition.js';
import type { Encoded } from '../values/encoding.js';
import type { ErrorInfo } from '../values/error-info.js';
import { record, type Draft } from './decision.js';
import { predatesSchemas } from './defaults.js';
import type { Event } from './events.js';
import type { FactOf } from './facts.js';
import { findNode, type NodeState } from './state.js';

/** For one step, or for the input. A value that holds its own kind can lack a field at any number of paths. */
const MAX_FIELDS_WARNED = 20;

/** Records the required fields that the run's values lack, as it is taken up and as a task from before answers. */
export function warnOfMissingFields(draft: Draft, definition: Definition, event: Event): void {
  const { run, now } = draft;
  const isTakenUp = event.type === 'resume' || event.type === 'undo';
  if ((!isTakenUp && event.type !== 'report') || run.ended || !predatesSchemas(run, definition)) return;

  const check = (node: NodeState['plan'] | undefined, text: Encoded) => {
    const missing = definition.values.missingFields(node?.id, text);
    const warned = run.missingFields?.get(node?.name);
    const fields = missing.filter((field) => !warned?.has(field)).slice(0, MAX_FIELDS_WARNED - (warned?.size ?? 0));
    if (fields.length > 0) record(draft, { type: 'lacking', at: now, step: node?.name, fields });
  };
  for (const node of event.type === 'report' ? [findNode(run, event.node)] : run.nodes) {
    if (node?.isStep && node.output !== undefined) check(node.plan, node.output);
    else if (node?.isStep === false && node.state !== undefined) check(node.plan, node.state);
  }
  if (!isTakenUp) return;
  check(undefined, run.started.input);
  for (const [name, { queues }] of run.signals?.mailboxes ?? []) {
    const step = run.layout.find((node) => node.name === name);
    for (const { messages, head } of step ? queues.values() : [])
      for (const { payload } of messages.slice(head)) check(step, payload);
  }
}

/** What a `lacking` fact tells people. It holds nothing of the value. */
export function warningOf({ step, fields }: FactOf<'lacking'>): ErrorInfo {
  const value = step === undefined ? 'The input' : `The output of "${step}"`;
  const names = fields.map((field) => `"${field}"`).join(', ');
  return {
    name: 'MissingFieldError',
    message:
      `${value} was stored without ${names}, which its schema now requires. Handlers get undefined there. ` +
      'Give a new field a constant default, or make it optional.',
  };
}
