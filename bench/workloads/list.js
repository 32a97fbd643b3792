// A workload is plain data, which each contender turns into its own kind of saga.

/** `steps` empty steps in a `sequence`, a `parallel` or an `each`. If `undone`, the last follows all the others, and refuses. */
export function plan(shape, steps, { undone = false } = {}) {
  return { name: `${shape}-${steps}${undone ? '-undone' : ''}`, shape, steps, undone };
}

export const workloads = {
  order: { ...plan('sequence', 3), name: 'order', lines: 20, title: 'Three steps with an order of 20 lines, 2 kB' },
  'no-lines': { ...plan('sequence', 3), name: 'no-lines', lines: 0, title: 'Three steps with an order of no lines' },
  three: { ...plan('sequence', 3), name: 'three', title: 'Three empty steps in sequence' },
  undone: { ...plan('sequence', 3, { undone: true }), name: 'undone', title: 'The third step refuses, two are undone' },
  trip: { name: 'trip', shape: 'trip', refuse: ['northwest', 'sheraton'], title: 'The trip, by two of its fallbacks' },
  // 256 of these would be 256,000 tasks at once, which takes the peers minutes.
  parallel: { ...plan('parallel', 1000), name: 'parallel', title: 'A parallel of 1,000 steps', inFlight: 2 },
};

/** The names of the steps that succeed, and of the one that refuses, if any. */
export function stepsOf({ steps, undone }) {
  const names = Array.from({ length: steps }, (_, index) => `step-${index + 1}`);
  return undone ? { names: names.slice(0, -1), refuser: names.at(-1) } : { names };
}

export const undoOf = (name) => `undo-${name}`;

/** How every run must end, and the handler calls that it must make, in the form that call-check.js takes. */
export function outcomeOf(workload) {
  if (workload.shape === 'trip') {
    return { status: 'committed', calls: ['northwest', 'united', 'hertz', 'sheraton', 'hilton', 'ticket-united'] };
  }
  const { names, refuser } = stepsOf(workload);
  const arranged = (calls) => (workload.shape === 'sequence' ? calls : [calls]);
  if (!refuser) return { status: 'committed', calls: arranged(names) };
  return { status: 'aborted', calls: [...arranged(names), refuser, ...arranged(names.map(undoOf).reverse())] };
}
