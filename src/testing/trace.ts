import { inspect } from 'node:util';
import { isForward, type Outcome } from '../core/facts.js';
import { decode } from '../values/encoding.js';
import { suffers, type Call } from './calls.js';
import type { Recording, SimulatedResult } from './simulation.js';
import { isWait, WAITS, type WaitTraits } from './waits.js';
import type { Delivery } from './webhooks.js';

const MAX_LINES_SHOWN = 60;
const MAX_OUTPUT_CHARS = 80;

/** What happened in a scenario, a line for each call and each outcome, and how the run ended. */
export function traceOf({ timeline, result, endless }: Recording): string[] {
  const lines = linesOf(timeline.map((entry) => ({ entry, by: '' })));
  return endless ? lines : [...lines, endingOf('The run', result)];
}

/** The same for several runs, each under its label. */
export function traceOfSeveral(
  timeline: readonly LabelledEntry[],
  endings: readonly { result: SimulatedResult; by: string }[],
): string[] {
  return [...linesOf(timeline), ...endings.map(({ result, by }) => endingOf(by, result))];
}

export interface LabelledEntry {
  readonly entry: Call | Delivery;
  readonly by: string;
}

function linesOf(timeline: readonly LabelledEntry[]): string[] {
  const folded: { text: string; times: number }[] = [];
  // By step, so that the retries of steps in parallel fold up too.
  const latest = new Map<string, (typeof folded)[number]>();
  for (const { entry, by } of timeline) {
    const call = 'of' in entry ? entry.of : entry;
    const text = (by && `${by}: `) + ('of' in entry ? describeDelivery(entry) : describeCall(entry));
    const previous = latest.get(by + call.step.name);
    if (previous?.text === text) previous.times++;
    else {
      const line = { text, times: 1 };
      folded.push(line);
      latest.set(by + call.step.name, line);
    }
  }
  const lines = folded.map(({ text, times }, index) => `${index + 1}. ${text}${times > 1 ? ` (${times} times)` : ''}`);
  const excess = lines.length - MAX_LINES_SHOWN;
  if (excess > 1) lines.splice(MAX_LINES_SHOWN / 2, excess, `… ${excess} more …`);
  return lines;
}

function describeCall(call: Call): string {
  if (isWait(call.step)) return describeWait(call, WAITS[call.step.kind]);
  const who = `"${call.step.name}" ${call.handler}`;
  if (suffers(call, 'crashBefore')) return `The coordinator crashes just before it calls ${who}, and restarts.`;
  const parts = [
    suffers(call, 'cancel') && 'A cancel arrives.',
    suffers(call, 'duplicate') && 'The next call is delivered twice at once.',
    `${who} ${describeOutcome(call)}`.replace(/(?<![.!?])$/, '.'),
    suffers(call, 'lostAnswer') && 'The answer is lost.',
    suffers(call, 'crashAfter') && 'The coordinator crashes before it stores the answer, and restarts.',
    suffers(call, 'lostOutcome') && call.webhook?.verdict && 'Its outcome is lost.',
    call.timedOut && 'It times out.',
  ];
  return parts.filter(Boolean).join(' ');
}

const MANNERS: Readonly<Record<Delivery['manner'], string>> = {
  onTime: 'comes',
  early: "comes before the handler's answer",
  late: 'comes late',
  slow: 'is decided only now',
  twice: 'comes twice',
  contradicting: 'comes again',
};

function describeDelivery({ of: { step, handler }, verdict: { refused, output }, manner }: Delivery): string {
  const success = output === undefined ? 'a success.' : `a success, with ${preview(output)}.`;
  const said = refused === undefined ? success : `a refusal. ${refused}`.replace(/(?<![.!?])$/, '.');
  return `The outcome of "${step.name}" ${handler} ${MANNERS[manner]}: ${said}`;
}

function describeWait(call: Call, { trace }: WaitTraits): string {
  const { step, outcome } = call;
  const value =
    outcome?.type === 'succeeded' && outcome.output !== undefined && ` as ${preview(decode(outcome.output))}`;
  const parts = [
    `"${step.name}" ${trace.waiting}${value || ''}.`,
    suffers(call, 'cancel') && 'A cancel arrives.',
    suffers(call, 'crashAfter') && 'The coordinator crashes, and restarts.',
    outcome?.type === 'succeeded' && trace.succeeded,
    outcome?.type === 'refused' && trace.refused,
  ];
  return parts.filter(Boolean).join(' ');
}

function describeOutcome(call: Call): string {
  if (suffers(call, 'lostCall')) return 'is lost on its way, and has no effect';
  if (suffers(call, 'refusal')) return 'refuses';
  const { outcome = { type: 'skipped' } satisfies Outcome } = call;
  switch (outcome.type) {
    case 'succeeded': {
      const output = isForward(call.handler) && outcome.output !== undefined ? decode(outcome.output) : undefined;
      return output === undefined ? 'succeeds' : `returns ${preview(output)}`;
    }
    case 'invalid':
      return `takes effect, but its output is bad: ${outcome.error.message}`;
    case 'refused':
      return `refuses: ${outcome.error.message}`;
    case 'pending':
      return `is pending on "${outcome.token}"`;
    case 'deferred':
      return 'throws RetryLater';
    case 'unknown':
      return `fails with ${outcome.error.name}: ${outcome.error.message}`;
    case 'skipped':
      return 'never answers';
  }
}

function endingOf(who: string, result: SimulatedResult): string {
  switch (result.status) {
    case 'committed':
      return `${who} commits, and keeps ${Object.keys(result.kept).join(', ') || 'nothing'}.`;
    case 'stuck':
      return `${who} is stuck on ${result.reason}`;
    case 'aborted':
      return `${who} aborts with ${result.error.name}: ${result.error.message}`;
    case 'undone':
      return `${who} is undone.`;
  }
}

function preview(value: unknown): string {
  const text = inspect(value, { breakLength: Infinity, compact: true });
  return text.length > MAX_OUTPUT_CHARS ? `${text.slice(0, MAX_OUTPUT_CHARS)}…` : text;
}
