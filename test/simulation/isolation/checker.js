// Each guarantee, computed from what the sites saw. It imports nothing, so it shares no code with the policies.
//
// A history is `{ runs, sites }`. `runs` has, by id, `{ workflow, decision: 'commit' | 'abort', declared: [site] }`. `sites`
// has, by name, the operations in the site's own order: `{ by, transaction, type, step, kind, reads, writes }`.
//
//   done      a step took effect, or read
//   refused   a step was refused, or was prepared and then aborted
//   undo      a compensation
//   fence     the compensation of a step that had never answered, which is the only way to settle it
//   local     part of a transaction of another application, and `by` no run
//
// Each function returns a description of the first violation, or nothing.

const isEffective = ({ type }) => type !== 'refused';
const overlap = (some, others) => some.some((item) => others.includes(item));
const conflict = (a, b) => overlap(a.writes, b.writes) || overlap(a.writes, b.reads) || overlap(a.reads, b.writes);

class Graph {
  #arcs = new Map();

  add(from, to) {
    if (from === to) return;
    if (!this.#arcs.has(from)) this.#arcs.set(from, new Set());
    this.#arcs.get(from).add(to);
  }

  reachedFrom(start) {
    const reached = new Set(this.#arcs.get(start));
    for (const node of reached) for (const next of this.#arcs.get(node) ?? []) reached.add(next);
    return reached;
  }

  cycle() {
    const on = [...this.#arcs.keys()].filter((node) => this.reachedFrom(node).has(node));
    return on.length > 0 ? `there is a cycle through ${on.join(', ')}` : undefined;
  }
}

function* pairs(operations) {
  for (let first = 0; first < operations.length; first++) {
    for (let second = first + 1; second < operations.length; second++) yield [operations[first], operations[second]];
  }
}

/** The compensations of an aborted run are a node of their own. */
const halfOf = (runs, { by, type }) => (type === 'undo' && runs[by].decision === 'abort' ? `the undo of ${by}` : by);

/** A run that backtracks may take a step after a compensation, and that arc inside one run means nothing. */
const addUnlessBackwards = (graph, from, to) => from !== `the undo of ${to}` && graph.add(from, to);

/** `keyLocks`. */
export function serializableOnKeys({ sites }) {
  const graph = new Graph();
  for (const operations of Object.values(sites)) {
    const ofRuns = operations.filter((one) => isEffective(one) && one.type !== 'local');
    for (const [a, b] of pairs(ofRuns)) if (conflict(a, b)) graph.add(a.by, b.by);
  }
  return graph.cycle();
}

/** `syncPoints`, and any layout of domains that passes. */
export function forwardSerializable({ sites }) {
  const graph = new Graph();
  for (const operations of Object.values(sites)) {
    for (const [a, b] of pairs(operations.filter(({ type }) => type === 'done'))) graph.add(a.by, b.by);
  }
  return graph.cycle();
}

/** `siteGraph`: serializable with respect to compensation. A violation starts with the number of its clause. */
export function src({ runs, sites }) {
  const graph = new Graph();
  const counted = ({ type }) => type === 'done' || type === 'undo';
  const ranAt = (node, site) => sites[site]?.some((one) => counted(one) && halfOf(runs, one) === node);
  let partial;
  for (const [site, operations] of Object.entries(sites)) {
    for (const [a, b] of pairs(operations.filter(counted))) addUnlessBackwards(graph, halfOf(runs, a), halfOf(runs, b));
    for (const [place, { by, step, type, kind }] of operations.entries()) {
      if (type !== 'done' || kind !== 'compensatable' || runs[by].decision !== 'abort') continue;
      const later = operations.slice(place + 1);
      const undone = later.findIndex(
        (one) => one.by === by && one.step === step && ['undo', 'fence'].includes(one.type),
      );
      if (undone < 0) return `(1) ${step} of ${by} is never compensated`;
      const missed = runs[by].declared.filter((other) => !ranAt(by, other));
      for (const between of later.slice(0, undone).filter((one) => counted(one) && one.by !== by)) {
        const other = missed.find((one) => ranAt(halfOf(runs, between), one));
        if (other) partial ??= `(3) ${halfOf(runs, between)} sees ${by} at ${site}, and misses it at ${other}`;
      }
    }
  }
  const cycle = graph.cycle();
  return partial ?? (cycle && `(2) ${cycle}`);
}

/** Whether a site, with each step a transaction of its own, has run them in no serial order. */
export function localCycle(operations) {
  return conflictsBetweenTransactions(operations.filter(isEffective)).cycle();
}

function conflictsBetweenTransactions(operations) {
  const graph = new Graph();
  for (const [a, b] of pairs(operations)) if (conflict(a, b)) graph.add(a.transaction, b.transaction);
  return graph;
}

/** With `hold: 'step'`, a failed run's compensations are another run, and a fence is like any outside transaction. */
function acyclicRuns({ runs, sites }, hold, leadsTo) {
  const graph = new Graph();
  const runOf = (one) => (hold === 'run' ? one.by : one.type === 'fence' ? undefined : halfOf(runs, one));
  for (const [site, all] of Object.entries(sites)) {
    if (localCycle(all)) return `site ${site} is not serializable`;
    const operations = all.filter(isEffective);
    const reach = leadsTo(operations);
    const ofRuns = operations.filter(runOf);
    for (const from of ofRuns) {
      const reached = reach(from);
      for (const to of ofRuns) if (reached(to)) addUnlessBackwards(graph, runOf(from), runOf(to));
    }
  }
  return graph.cycle();
}

/** `siteQueue` with tickets: a path of conflicts between transactions orders two runs. */
export function ordered(history, hold = 'run') {
  return acyclicRuns(history, hold, (operations) => {
    const graph = conflictsBetweenTransactions(operations);
    return (from) => {
      const reached = graph.reachedFrom(from.transaction);
      return (to) => reached.has(to.transaction);
    };
  });
}

/** `accessGraph`, and `siteQueue` without tickets: only a path of operations that goes forward in time does. */
export function quasi(history, hold = 'run') {
  return acyclicRuns(history, hold, (operations) => {
    const graph = new Graph();
    for (const [a, b] of pairs(operations)) if (a.transaction === b.transaction || conflict(a, b)) graph.add(a, b);
    return (from) => {
      const reached = graph.reachedFrom(from);
      return (to) => reached.has(to);
    };
  });
}

/** For each run B and other run A, what B's done steps see of A: 1, 0 or `undefined` for each. */
function* views({ runs, sites }) {
  // A run that commits may have given up an alternative. That is part of its outcome, and no recovery.
  const isRecovery = ({ by, type, kind }) =>
    runs[by].decision === 'abort' || (type === 'refused' && kind === 'retriable');
  // A notice stays whatever becomes of its run, so it shows neither outcome.
  const leavesMark = ({ kind }) => kind !== 'read' && kind !== 'notify';
  for (const b of Object.keys(runs)) {
    for (const a of Object.keys(runs).filter((id) => id !== b)) {
      const seen = Object.values(sites).flatMap((operations) => {
        let mark;
        return operations.flatMap((one) => {
          if (one.by === a && leavesMark(one)) mark = one.type === 'done' ? 1 : isRecovery(one) ? 0 : undefined;
          return one.by === b && one.type === 'done' ? [mark] : [];
        });
      });
      if (seen.includes(1)) yield { a, b, seen, aborted: runs[a].decision === 'abort' };
    }
  }
}

const firstView = (history, isBad, what) => {
  for (const view of views(history)) if (isBad(view)) return `${view.b} sees ${view.a} ${what}`;
  return undefined;
};

export const noMixedView = (history) =>
  firstView(history, ({ seen, aborted }) => aborted && seen.includes(0), 'both standing and undone');

/** `marks`. */
export const allOrNone = (history) =>
  firstView(history, ({ seen, aborted }) => aborted && seen.some((mark) => mark !== 1), 'at only some of its sites');

/** `polarized`. */
export const isolatedRecoveries = (history) =>
  firstView(history, ({ seen }) => seen.includes(0), 'on both sides of a recovery');

const MAX_CYCLE_RUNS = 4;

/**
 * `forbid`. It spells out every cycle of up to four elements, as in `audit(a,b) move(take) `, and tries each against a
 * regular expression.
 */
export function noInstance({ runs, sites }, expression, withUndos = false) {
  const steps = Object.entries(sites).flatMap(([site, operations]) =>
    operations
      .filter(({ type }) => type === 'done' || (withUndos && type === 'undo'))
      .map(({ by, step, type }, place) => ({ by, site, place, name: (type === 'undo' ? '~' : '') + step })),
  );
  const after = new Map(
    steps.map((a) => [a, steps.filter((b) => a.site === b.site && a.place < b.place && a.by !== b.by)]),
  );
  const graph = new Graph();
  for (const [a, later] of after) for (const b of later) graph.add(a.by, b.by);

  const walk = (first, entry, spelt, length) => {
    for (const exit of steps.filter(({ by }) => by === entry.by)) {
      const text = `${spelt}${runs[entry.by].workflow}(${entry.name}${exit === entry ? '' : `,${exit.name}`}) `;
      for (const next of after.get(exit)) {
        if (next === first && expression.test(text)) return `it holds ${text}`;
        const found = length < MAX_CYCLE_RUNS && next !== first && walk(first, next, text, length + 1);
        if (found) return found;
      }
    }
    return undefined;
  };
  for (const first of steps.filter(({ by }) => graph.reachedFrom(by).has(by))) {
    const found = walk(first, first, '', 1);
    if (found) return found;
  }
  return undefined;
}
