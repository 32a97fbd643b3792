import { decodeDescription, decodeResult } from '../../dist/src/rpc/answers.js';
import {
  around,
  isBroken,
  isInOrder,
  isIrreversible,
  isVital,
  isWhole,
  leadsTo,
  mayBeForgotten,
  mayDrop,
  mayGive,
  relativesOf,
  stepsOf,
} from './acceptable.js';
import { factsIn } from './records.js';
import { SignalOracle } from './signal-oracle.js';
import { TokenOracle } from './token-oracle.js';

const FORWARD = ['run', 'prepare'];
const UNDO = ['compensate', 'abort'];

const leavesNothing = ({ kind }) => kind === 'read' || kind === 'notify';
/** The steps of children may share the name by which the engine knows them. */
const nodesNamed = (run, name) => run.plan.nodes.filter(({ local }) => local !== undefined && local === name);

/**
 * Judges a simulation from what the sites saw, what clients were told, and the bytes that reached the disk. It imports
 * nothing from the engine.
 */
export class Oracle {
  runs = new Map();
  #byNumber = new Map();
  #byNonce = new Map();
  #ids = new Set();
  #keys = new Map();

  constructor(world) {
    this.world = world;
    this.tokens = new TokenOracle(world);
    this.signals = new SignalOracle(world);
  }

  expect(id, plan, n) {
    const ledger = new Map(stepsOf(plan.root).map((step) => [step, { deferrals: 0, attempts: new Set(), repeats: 0 }]));
    const run = { id, plan, n, ledger, synced: new Set(), signalled: new Set(), sentToCart: new Map() };
    run.mayLoseTasks = this.world.losesTasks;
    // The coordinator's clock may be wrong, but only in a seed with faults.
    run.hasCome = (time) => this.world.losesTasks || this.world.clock.now() >= time;
    this.runs.set(id, run);
    return run;
  }

  #check(holds, run, problem) {
    if (!holds) this.world.violate(problem, run);
  }

  // The disk.

  onDurable(changes) {
    for (const [key, value] of changes) {
      this.tokens.onChange(key, value);
      if (key[0] === 'n' && value !== undefined) this.world.count('loop: records compacted');
      if (key[0] !== 'r' || value === undefined) continue;
      const number = key.slice(1, 10);
      for (const fact of factsIn(value)) {
        // A run's records are written again when its old rounds are taken out of them.
        if (fact.type === 'started' && this.#byNumber.get(number)?.nonce !== fact.nonce) {
          const run = fact.parent ? this.#byNonce.get(fact.id.split('-')[0]).run : this.runs.get(fact.id);
          this.#check(!this.#ids.has(fact.id), run, `${fact.id} was started twice`);
          this.#ids.add(fact.id);
          const log = { run, id: fact.id, nonce: fact.nonce, synced: fact.parent ? new Set() : run.synced };
          this.#byNumber.set(number, log);
          this.#byNonce.set(fact.nonce, log);
        }
        const { run, id, synced } = this.#byNumber.get(number);
        if (this.world.tracing) this.world.note(`${id} synced ${JSON.stringify(fact)}`);
        const about = fact.node === undefined ? '' : ` ${fact.node}`;
        const line = fact.type + about + (fact.handler ? ` ${fact.handler} ${fact.attempt}` : (fact.first ?? ''));
        if (!synced.has(line)) this.#firstSynced(fact, line, synced);
        synced.add(line);
        if (fact.outcome?.type === 'pending') {
          this.#check(!fact.outcome.clash, run, `a token of its own was refused: ${fact.outcome.clash}`);
          if (fact.outcome.token.includes('/effect/')) synced.add(`pending ${fact.node}`);
        }
        this.tokens.onFact(fact);
        this.signals.onFact(run, fact);
      }
    }
  }

  #firstSynced({ type, node, forgets = [] }, line, synced) {
    if (type === 'dispatched' && synced.has(`pending ${node}`)) synced.add(`${line} after pending`);
    if (type === 'round') this.world.count('loop: rounds');
    if (forgets.length > 0) this.world.count('loop: rounds forgotten', forgets.length);
    if (['began', 'computed', 'waived', 'looped'].includes(type)) this.world.count(`fact: ${type}`);
  }

  hasFailed({ context }) {
    const [nonce, node] = context.key.split('-');
    return this.#byNonce.get(nonce).synced.has(`failed ${node}`);
  }

  // The sites.

  called(step, handler, { runId, key, attempt, input, needs, output, cause, token }, machine) {
    const [nonce, node] = key.split('-');
    const { id, synced = new Set(), run = this.runs.get(runId) } = this.#byNonce.get(nonce) ?? {};
    const entry = run.ledger.get(step);
    const check = (holds, problem) => this.#check(holds, run, `${handler} ${attempt} of ${step.name} ${problem}`);
    const own = `${run.id}/${step.name}`;
    this.world.note(`${own} ${handler} ${attempt} is called on ${machine.name}`);

    check(synced.has(`dispatched ${node} ${handler} ${attempt}`), 'left before its dispatch was synced');
    check(step.kind !== 'pivot' || synced.has(`claimed ${node}`), 'left before its claim was synced');
    check((entry.key ??= key) === key && (this.#keys.get(key) ?? own) === own, 'has the wrong key');
    this.#keys.set(key, own);
    check(input.n === run.n && id === runId && (id === run.id) === !around(step, 'child'), 'has the wrong run');
    check(!step.previous || mayGive(step.previous, run, needs.previous), 'has the wrong needs');
    check(run.beginsAt === undefined || run.hasCome(run.beginsAt), 'came before its run was to begin');
    check(output === own || (output === undefined && handler !== 'commit'), 'has the wrong output');

    // Only RetryLater lets an attempt be made again. A second undo starts again from 1.
    if (entry.attempts.has(handler + attempt) && !UNDO.includes(handler)) entry.repeats++;
    entry.attempts.add(handler + attempt);
    check(entry.repeats <= entry.deferrals, 'was called twice');

    if (FORWARD.includes(handler)) {
      check(step.kind === 'retriable' || run.retried || attempt <= step.attempts, 'is one attempt too many');
      const { from = -Infinity, to = Infinity } = step.window ?? {};
      check(machine.now() >= from && machine.now() < to, 'is outside its window');
      // A call that its coordinator had given up may come at any time, and finds the key closed or does no harm.
      if (!entry.begun && !entry.closed && !leavesNothing(step)) this.#checkStart(run, step, check);
      entry.begun = true;
    } else if (UNDO.includes(handler)) {
      if (!entry.closed) this.#checkUndo(run, step, check);
      const isTokenDue = synced.has(`dispatched ${node} ${handler} ${attempt} after pending`);
      check(token === undefined ? !isTokenDue : token === entry.job?.token, `has the token ${token}`);
      if (token) this.world.count('undo with a token');
      const text = JSON.stringify(cause);
      check(cause && (entry.cause ??= text) === text && this.#mayBeCause(run, step, cause), `has the cause ${text}`);
    }
    return { run, entry, output: own };
  }

  /** With no lost or slow calls, the calls in progress are exactly those that the coordinator waits for. */
  checkSlots({ run, step }, calls) {
    const each = around(step, 'each');
    if (!each || this.world.losesTasks || this.world.rates.slowCall > 0) return;
    // Nor does it wait for a call whose outcome a webhook has brought.
    const busy = [...calls].filter((call) => call.run === run && around(call.step, 'each') === each && !call.entry.job);
    const itemOf = (node) => (node.parent === each ? node : itemOf(node.parent));
    this.#check(
      new Set(busy.map((call) => itemOf(call.step))).size <= each.concurrency,
      run,
      `${each.label} has too many items at work`,
    );
  }

  #checkStart(run, step, check) {
    const { ledger } = run;
    const timely = new Map(
      [...ledger].map(([other, entry]) => [other, { ...entry, stands: entry.stands && !entry.closed }]),
    );
    const earlier = relativesOf(step, (node, own, other) => isInOrder(node) && other < own);
    check(
      earlier.every((node) => isWhole(node, timely, run)),
      'began before what precedes it had succeeded',
    );
    const failed = relativesOf(step, (node, own, other) => node.kind === 'firstOf' && other < own);
    check(
      failed.flatMap(stepsOf).every((other) => !timely.get(other).stands),
      'began before a failed alternative was undone',
    );
    if (step.kind !== 'retriable') return;
    const held = earlier.flatMap(stepsOf).filter((other) => other.kind === 'prepared' && timely.get(other).stands);
    check(
      held.every((other) => ledger.get(other).committed || around(other, 'child') !== around(step, 'child')),
      'began before the commits that precede it',
    );
  }

  #checkUndo({ ledger }, step, check) {
    const standing = (other) => ledger.get(other).stands && !ledger.get(other).closed;
    const later = relativesOf(step, leadsTo).flatMap(stepsOf);
    check(!later.some(standing), 'began before what followed it was undone');
  }

  tookEffect({ run, step, entry }) {
    this.world.note(`${run.id}/${step.name} takes effect`);
    entry.answered = true;
    entry.stands = !leavesNothing(step);
    if (isIrreversible(step)) this.#noReturn(run);
  }

  /** A pivot that does this breaks its site's word, and all that the engine can do is to say so. */
  tookEffectAfterRefusal(call) {
    this.world.count(`success after a refusal: ${call.step.kind}`);
    if (call.step.kind !== 'pivot') return this.tookEffect(call);
    call.entry.answered = call.entry.stands = call.entry.isContradicted = true;
  }

  #mayBeCause(run, step, cause) {
    if (cause.name === 'RaceLostError') return step.inside('race');
    if (cause.name === 'NotNeededError') return step.inside('graph');
    if (cause.name === 'UndoneError') return run.undoAsked;
    // A child that is still under way when its step is dropped is cancelled.
    if (cause.name === 'CancelledError' && step.inside('child')) return true;
    const reaches = (failed) => isBroken(failed, run) || mayDrop(failed, step);
    return this.#hadCause(run, cause) && (!cause.step || nodesNamed(run, cause.step).some(reaches));
  }

  committed({ run, step, entry }) {
    this.#check(entry.stands && !entry.closed, run, `${step.name} was committed, but is not held`);
    entry.committed = true;
    this.#noReturn(run);
  }

  undone({ run, step, entry }) {
    this.world.note(`${run.id}/${step.name} is undone`);
    this.#check(!entry.committed, run, `${step.name} was aborted after its commit`);
    entry.stands = false;
    entry.closed = true;
    run.lostVital ||= isVital(step);
    this.#check(!(run.lostVital && run.pastReturn), run, `${step.name} was undone after an irreversible effect`);
  }

  #noReturn(run) {
    run.pastReturn = true;
    this.#check(!run.lostVital, run, 'an irreversible effect came after a vital step was undone');
  }

  // The clients.

  toldStarted(run) {
    this.#check(run.synced.has('started'), run, 'its start was acknowledged before it was synced');
  }

  toldOfCancel(run, { status }) {
    this.#check(
      status !== 'cancelled' || run.synced.has('aborting'),
      run,
      'its cancel was acknowledged before it was synced',
    );
    run.cancel = status;
  }

  toldOfUndo(run, accepted) {
    const irreversible = [...run.ledger].some(
      ([step, { stands, closed }]) => stands && !closed && step.kind !== 'compensatable',
    );
    const hasChild = run.plan.nodes.some(({ kind }) => kind === 'child');
    this.#check(!accepted || run.synced.has('undoing'), run, 'its undo was acknowledged before it was synced');
    // A run is unfinished again while a late effect is undone, which only an unfenced site, a slow call or a webhook brings about.
    const late = this.world.losesTasks || this.world.rates.slowCall > 0 || run.hasPended;
    const mayHaveForgotten = [...run.ledger].some(([step, { stands }]) => stands && this.#mayBeForgotten(step));
    this.#check(
      accepted ? !irreversible : irreversible || hasChild || late || mayHaveForgotten,
      run,
      `its undo was wrongly ${accepted ? 'accepted' : 'refused'}`,
    );
    if (accepted) run.resultText = undefined;
  }

  toldResult(run, stored) {
    const result = decodeResult(stored);
    this.#check(result.status !== 'undone' || run.undoAsked, run, 'it was undone unasked');
    this.#check(run.synced.has('ended'), run, 'its result was given before it was synced');
    const text = JSON.stringify(result);
    this.#check((run.resultText ??= text) === text, run, `its result changed from ${run.resultText} to ${text}`);
    run.result = result;
    // An effect that landed after its undo is still to be undone again, and is judged at the end.
    const timely = new Map(
      [...run.ledger].map(([step, entry]) => [step, { ...entry, stands: entry.stands && !entry.closed }]),
    );
    this.#checkEnding(run, timely);
  }

  /** Whether the engine is right to leave a run stuck for this reason, once nothing more goes wrong. */
  excuses(run, reason) {
    return run.plan.nodes.some((node) => reason.includes(`"${node.local}": `) && this.#mayBeStuck(run, node));
  }

  #mayBeStuck(run, step) {
    if (!step.name) return isBroken(step, run);
    if (!isIrreversible(step)) return false;
    const entry = run.ledger.get(step);
    if (entry.gaveBadOutput || (entry.isContradicted && entry.stands)) return true;
    if (step.kind === 'retriable') return isBroken(step, run);
    return !step.resolves && (entry.troubled || this.world.losesTasks);
  }

  #mayBeForgotten(node) {
    return mayBeForgotten(node, this.world.background.roundsKept ?? Infinity);
  }

  toldDescription(run, stored) {
    const { steps } = decodeDescription(stored);
    for (const loop of run.plan.nodes.filter((node) => node.kind === 'loop' && !node.inside('child'))) {
      const { state, output } = steps[loop.local] ?? {};
      const isDue =
        run.result.status === 'committed' && isVital(loop) && !loop.inside('choose') && !this.#mayBeForgotten(loop);
      if (state !== 'succeeded' && !isDue) continue;
      this.#check(
        state === 'succeeded' && mayGive(loop, run, output),
        run,
        `${loop.label} is ${state} with ${JSON.stringify(output)}`,
      );
      this.world.count('loop: last states judged');
    }
  }

  /** The last word on a run that has ended, with nothing left in flight. */
  judge(run) {
    this.#checkEnding(run, run.ledger);
    const { status, error } = run.result;
    if (error?.name === 'LoopLimitError') this.world.count('loop: aborted at its max');
    this.#check(run.cancel !== 'cancelled' || status === 'aborted', run, 'it committed although it was cancelled');
    this.#check(run.cancel !== 'void' || status !== 'aborted', run, 'it aborted although its cancel was void');
    this.#check(status !== 'aborted' || this.#hadCause(run, error), run, `it aborted for no reason: ${error?.message}`);
    // A run that is asked to stop may meet a failure as well, while it waits for a pivot.
    if (status !== 'aborted' || !error.step || nodesNamed(run, error.step).some((node) => isBroken(node, run))) return;
    for (const [step, { cause }] of run.ledger) {
      if (!cause || !isVital(step) || step.inside('child')) continue;
      this.#check(
        JSON.parse(cause).step === error.step,
        run,
        `${error.step} failed, but ${step.name} was told ${cause}`,
      );
    }
  }

  #checkEnding(run, ledger) {
    const standing = [...ledger].filter(([, entry]) => entry.stands).map(([step]) => step);
    const names = standing
      .map(({ name }) => name)
      .sort()
      .join();
    if (run.result.status !== 'committed')
      return this.#check(standing.length === 0, run, `it is ${run.result.status}, but ${names} stands`);
    // A child is kept under its own name, and what stands of it is judged with the plan as a whole.
    const isListed = (step) => step.name in run.result.kept || !this.#mayBeForgotten(step);
    const own = standing.filter((step) => !around(step, 'child') && isListed(step));
    const kept = Object.keys(run.result.kept)
      .filter((name) => !name.startsWith('child'))
      .sort()
      .join();
    this.#check(
      kept ===
        own
          .map(({ name }) => name)
          .sort()
          .join(),
      run,
      `it says that it kept [${kept}], but [${names}] stands`,
    );
    this.#check(
      isWhole(run.plan.root, ledger, run),
      run,
      `it committed with [${names}], which its plan does not accept`,
    );
    for (const step of standing) {
      this.#check(
        !own.includes(step) || run.result.kept[step.name] === `${run.id}/${step.name}`,
        run,
        `it kept the wrong output of ${step.name}`,
      );
      this.#check(step.kind !== 'prepared' || ledger.get(step).committed, run, `it left ${step.name} held`);
    }
  }

  #hadCause(run, error) {
    if (error.name === 'ChildAbortedError') return this.#hadCause(run, error.cause);
    if (error.step?.startsWith('signal')) return error.name === 'TimeoutError';
    if (error.name === 'CancelledError') return run.cancelAsked;
    if (error.name === 'DeadlineError')
      return run.plan.deadline !== undefined && run.hasCome((run.beginsAt ?? 0) + run.plan.deadline);
    // The detector cannot tell a slow step from a blocked one, but only a run that prepares can be waited for.
    if (error.name === 'DeadlockError')
      return stepsOf(run.plan.root).some(({ kind, site }) => kind === 'prepared' && site);
    if (error.name === 'GraphFailedError') return run.plan.nodes.some(({ kind }) => kind === 'graph');
    if (error.name === 'TaskLostError' || error.name === 'AbortError') return this.world.losesTasks;
    return nodesNamed(run, error.step).some((node) => {
      if (!node.name) return isBroken(node, run) && (error.name === 'LoopLimitError') === (node.broken === 'max');
      if (node.kind === 'notify') return false;
      if (error.name === 'WindowClosedError') return node.window.to !== undefined;
      return run.ledger.get(node).troubled || isBroken(node, run) || this.world.losesTasks;
    });
  }
}
