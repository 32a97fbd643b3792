import type { CombinatorKind } from '../plan/shape.js';
import { worthAt } from '../time/value.js';
import { askToStop, receive, type Event } from './events.js';
import { warnOfMissingFields } from './missing-fields.js';
import { makeOffers } from './offers.js';
import { passSlots, recountSlots } from './slots.js';
import { beginningOf, type GroupState, type RunState } from './state.js';
import { decideChoose, decideEach } from './decide-by-data.js';
import { decideGraph } from './decide-graph.js';
import { decideLoop } from './decide-loop.js';
import { decideStep } from './decide-step.js';
import { wake } from './tree.js';
import { record, type Decision, type Environment, type Draft } from './decision.js';

/** The combinators that ask the user's code. The others need no decision: `apply` takes them as far as they go. */
const GROUP_DECIDERS: Readonly<Record<CombinatorKind, ((draft: Draft, group: GroupState) => void) | undefined>> = {
  graph: decideGraph,
  choose: decideChoose,
  each: decideEach,
  loop: decideLoop,
  sequence: undefined,
  parallel: undefined,
  firstOf: undefined,
  optional: undefined,
  race: undefined,
  atLeast: undefined,
};

/** Takes a run as far as one event allows. The facts that it returns have been applied to `run`. */
export function decide(run: RunState, event: Event, environment: Environment): Decision {
  const { now, definition, draining, admission, retention, roundsKept, maxNodes = Infinity } = environment;
  const draft: Draft = {
    run,
    now,
    definition,
    draining,
    admission,
    retention,
    roundsKept,
    facts: [],
    commands: [],
    repeats: definition !== undefined,
  };
  if (!run.resting) recountSlots(run);
  // Checked here, and not left to a timer, so that the order in which events arrive cannot let a late run commit.
  if (now >= (run.started.deadline ?? Infinity))
    askToStop(draft, { name: 'DeadlineError', message: 'The run passed its deadline.' });
  receive(draft, event);
  if (definition) warnOfMissingFields(draft, definition, event);
  if (!definition) return draft;
  // Otherwise each of a thousand claims that arrive together would do a whole turn's work.
  if (run.hasYielded) {
    decideCommit(draft);
    return draft;
  }

  if (run.root.status === 'idle') beginIfDue(draft);

  let nodesLeft = maxNodes;
  do nodesLeft -= workThroughAgenda(draft, nodesLeft);
  while (run.agenda.length === 0 && (releaseRetriables(run) || makeOffers(draft) || passSlots(draft)));
  if (run.agenda.length === 0) {
    run.roundsInRow = 0;
    wake(run, run.awaitingRest);
  }
  if (run.agenda.length > 0) {
    run.hasYielded = true;
    draft.commands.push({ type: 'continue' });
    return draft;
  }

  const whole = run.commitDecision === 'commit' ? run.root.status === 'succeeded' : run.root.undo === 'done';
  if (whole && run.stepsToFinalise === 0 && !run.ended) {
    const value = run.ending?.value ?? worthAt(definition.tiers, now - beginningOf(run.started));
    record(draft, { type: 'ended', at: now, value: run.commitDecision === 'commit' ? value : undefined });
  }
  return draft;
}

function beginIfDue(draft: Draft): void {
  const { run, now } = draft;
  const { deadline } = run.started;
  if (run.error) return;
  if (now < beginningOf(run.started))
    return void draft.commands.push({ type: 'timer', node: undefined, at: beginningOf(run.started) });
  record(draft, { type: 'began', at: now });
  if (deadline !== undefined) draft.commands.push({ type: 'timer', node: undefined, at: deadline });
}

/** Returns how many nodes it has attended to. Any others stay on the agenda, just as they are after a fold. */
function workThroughAgenda(draft: Draft, maxNodes: number): number {
  const { run } = draft;
  decideCommit(draft);
  let done = 0;
  // The agenda grows as it is worked through.
  for (const node of run.agenda) {
    if (done === maxNodes) break;
    done++;
    node.inAgenda = false;
    if (node.isStep) {
      decideStep(draft, node);
      draft.admission?.stepDecided(run, node);
    } else GROUP_DECIDERS[node.kind]?.(draft, node);
    decideCommit(draft);
  }
  run.agenda = done === run.agenda.length ? [] : run.agenda.slice(done);
  return done;
}

function decideCommit(draft: Draft): void {
  const { run, now } = draft;
  if (run.commitDecision !== 'open') return;
  const error = run.error ?? (run.root.status === 'failed' ? run.root.error : undefined);
  if (run.pivoted || (!error && run.root.status === 'succeeded')) record(draft, { type: 'committing', at: now });
  else if (error && run.openPivots === 0) record(draft, { type: 'aborting', at: now, error });
}

/** With the agenda empty, every commit that is due is counted. If none is, the retriable steps behind them may go. */
function releaseRetriables(run: RunState): boolean {
  if (!run.awaitingCommits?.length || run.commitsDue > 0) return false;
  for (const step of run.awaitingCommits) step.pastCommits = true;
  wake(run, run.awaitingCommits);
  return true;
}
