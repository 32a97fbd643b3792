import type { Cancel, Clock } from '../../../clock.js';
import { isForward } from '../../../core/facts.js';
import { makeStepId } from '../../../core/ids.js';
import { isDropped, mayStand, type RunState, type StepState } from '../../../core/state.js';
import { taskId } from '../../../core/task.js';
import type { WaitEdge } from '../../../isolation/deadlock.js';
import { Multimap } from '../../../isolation/multimap.js';
import type { Definition } from '../../../plan/definition.js';
import { isPrepared, ROLES } from '../../../plan/kinds.js';
import type { Transport } from '../../../transport/transport.js';

/** As much of a run as its lock client needs. */
export interface LockingRun {
  readonly number: number;
  readonly definition: Definition | undefined;
}

/** A step counts as blocked once it has gone unanswered for this long. */
const BLOCKED_AFTER_MS = 2000;
const CHECK_EVERY_MS = 500;

interface WatchedStep {
  readonly name: string;
  /** The number of the root run. */
  readonly run: number;
  readonly site: string;
  readonly since: number;
  /** While it has a task out. It is not decided on when that is queued or claimed, so it must be looked at. */
  out: { readonly step: StepState; readonly task: string } | undefined;
}

/** Steps, each under a name of its own. They are grouped by root run, since one `each` can have very many at a site. */
class WatchedSteps {
  readonly #bySite = new Map<string, Multimap<number, WatchedStep>>();
  readonly #byName = new Map<string, WatchedStep>();

  at(site: string): Multimap<number, WatchedStep> {
    let byRun = this.#bySite.get(site);
    if (!byRun) this.#bySite.set(site, (byRun = new Multimap()));
    return byRun;
  }

  set(watched: WatchedStep, present: boolean): void {
    const known = this.#byName.get(watched.name);
    if (known) known.out = watched.out;
    if (present === (known !== undefined)) return;
    this.at(watched.site)[present ? 'add' : 'remove'](watched.run, known ?? watched);
    if (present) this.#byName.set(watched.name, watched);
    else this.#byName.delete(watched.name);
  }
}

/**
 * A prepared step holds locks inside its site, where no policy sees them. So a slow step may be waiting for any run that
 * holds a prepared step at its site. Every deadlock across sites is a cycle of such waits, though not every cycle is one.
 */
export class SiteConflicts {
  /** The sites of prepared steps. Nothing is watched at any other. */
  readonly #sites: ReadonlySet<string>;
  readonly #held = new WatchedSteps();
  readonly #working = new WatchedSteps();
  #cancel: Cancel | undefined;

  constructor(
    definitions: readonly Definition[],
    private readonly clock: Clock,
    private readonly transport: Pick<Transport, 'isMissing'>,
    /** Called now and then, while there are any, with the runs that have a slow step where another holds one. */
    private readonly onSuspects: (runs: number[]) => void,
  ) {
    this.#sites = new Set(
      definitions.flatMap(({ code, layout }) =>
        code.flatMap(({ step }, id) => (isPrepared(layout[id]?.role) ? (step?.site ?? []) : [])),
      ),
    );
  }

  concerns({ code }: Definition): boolean {
    return this.#sites.size > 0 && code.some(({ step }) => this.#sites.has(step?.site ?? ''));
  }

  observe(run: LockingRun, root: number, state: RunState, step: StepState): void {
    const site = this.#sites.size > 0 ? run.definition?.code[step.plan.id]?.step?.site : undefined;
    if (site === undefined || !this.#sites.has(site)) return;
    const watched = {
      name: makeStepId(run.number, step.id),
      run: root,
      site,
      since: this.clock.now(),
      out: undefined,
    };
    // One that is being tried again may be prepared already, but then it is about to say so, and waits for nobody.
    const isSettled = step.effect === 'happened' || isDropped(step) || step.tokens !== undefined;
    this.#held.set(watched, ROLES[step.kind].commits && isSettled && mayStand(step) && step.cleanup !== 'committed');
    const out = step.flight === 'none' ? undefined : { step, task: taskId(state, step) };
    this.#working.set({ ...watched, out }, mayBeBlocked(step));
    if (!this.#cancel && this.#isContested(site)) this.#arm();
  }

  *edgesFrom(from: number): Iterable<WaitEdge> {
    for (const site of this.#sites) {
      if (this.#isSlowAt(site, from)) for (const to of this.#held.at(site).keys()) yield { from, to, site };
    }
  }

  close(): void {
    this.#cancel?.();
    this.#cancel = () => undefined;
  }

  #isContested(site: string): boolean {
    const [working, held] = [this.#working.at(site), this.#held.at(site)];
    if (working.size * held.size !== 1) return working.size * held.size > 1;
    const [only = 0] = working.keys();
    return held.get(only).size === 0;
  }

  #isSlowAt(site: string, run: number): boolean {
    const slowSince = this.clock.now() - BLOCKED_AFTER_MS;
    for (const watched of this.#working.at(site).get(run)) if (this.#atSiteSince(watched) <= slowSince) return true;
    return false;
  }

  /** A task that waits for a worker has met no lock, and one that a crash may have lost is not known to have. */
  #atSiteSince({ since, out }: WatchedStep): number {
    if (!out) return since;
    const { step, task } = out;
    if (step.flight === 'queued' || this.transport.isMissing(task)) return Infinity;
    return step.flight === 'claimed' && step.attempt === 1 ? step.since : since;
  }

  #arm(): void {
    this.#cancel = this.clock.after(CHECK_EVERY_MS, () => {
      this.#cancel = undefined;
      const sites = [...this.#sites].filter((site) => this.#isContested(site));
      if (sites.length === 0) return;
      this.#arm();
      this.onSuspects(
        sites.flatMap((site) => [...this.#working.at(site).keys()].filter((run) => this.#isSlowAt(site, run))),
      );
    });
  }
}

/** An attempt that timed out is likely to meet the same lock again, unless it was its outcome that did not come. */
function mayBeBlocked(step: StepState): boolean {
  const { handler, flight, answer, status } = step;
  const forward = isForward(handler);
  if (forward ? isDropped(step) || status !== 'active' : handler !== 'compensate' || !mayStand(step)) return false;
  if (flight !== 'none') return true;
  if (step.tokens?.some((token) => token.isForward === forward)) return false;
  return answer?.outcome.type === 'unknown' && answer.outcome.error.name === 'TimeoutError';
}
