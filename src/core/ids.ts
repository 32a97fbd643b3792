// The one grammar of ids and names. Sites and the log hold them, so each released form stays as it is.
//
//   nonce      <epoch>_<run number>       unique to a run among all logs, and its id unless it is given one
//   key        <nonce>-<node id>          a step's idempotency key, and the id of its child run
//   spare id   <nonce or key>~<count>     the id of a run in place of one of those two, if a user has chosen that
//   task id    <key>-<dispatch>           one call of one handler
//   tick id    <schedule>@<time>          the run that a schedule's tick starts
//   step name  reserve[3][0]              with the index of each item or round around it
//   step path  ship[1]/label              through the child steps that lead to it

/** A node's identity in its run. It is given once and for good, and says nothing of where the node is. */
export type NodeId = number;

/** A nonce holds its run's number, so that a task's id leads to its run, ended or not, without an index. */
export function makeNonce(epoch: string, runNumber: number): string {
  return `${epoch}_${runNumber.toString(36)}`;
}

export function runNumberOf(nonce: string): number {
  return parseInt(nonce.slice(nonce.indexOf('_') + 1), 36);
}

export function makeKey(nonce: string, node: NodeId): string {
  return `${nonce}-${node}`;
}

/** For a text from outside: its nonce, if it has the form of a key. */
export function nonceOfKey(text: string): string | undefined {
  return /^([a-z\d]+_[a-z\d]{1,9})-\d+$/.exec(text)?.[1];
}

/** The id to try next for a run whose nonce or key, or whose last spare id, belongs to another run. */
export function nextSpareId(id: string): string {
  const [stem, count = 0] = id.split('~');
  return `${stem ?? ''}~${Number(count) + 1}`;
}

/** For a text from outside: the number of the run of this epoch that could be given it as an id. */
export function numberOfGeneratedId(text: string, epoch: string): number | undefined {
  if (!text.startsWith(epoch)) return undefined;
  const digits = /^_([a-z\d]{1,9})(~\d+)?$/.exec(text.slice(epoch.length))?.[1];
  return digits === undefined ? undefined : parseInt(digits, 36);
}

/** `task` counts the dispatches of one step. */
export function makeTaskId(nonce: string, node: NodeId, task: number): string {
  return `${nonce}-${node}-${task}`;
}

export function parseTaskId(id: string): { nonce: string; node: NodeId; task: number } {
  const first = id.indexOf('-');
  const last = id.lastIndexOf('-');
  return { nonce: id.slice(0, first), node: Number(id.slice(first + 1, last)), task: Number(id.slice(last + 1)) };
}

/** The idempotency key is the part of the id that all tasks of a step share. */
export function keyOf(task: { readonly id: string }): string {
  return task.id.slice(0, task.id.lastIndexOf('-'));
}

/** The step of its parent that a child run belongs to. */
export function nodeOfChild(childId: string): NodeId {
  return parseInt(childId.slice(childId.indexOf('-') + 1), 10);
}

/** Names a step among all runs of one log. */
export function makeStepId(runNumber: number, node: NodeId): string {
  return `${runNumber}-${node}`;
}

export function makeTickId(schedule: string, time: number): string {
  return `${schedule}@${new Date(time).toISOString()}`;
}

/** `items` are the outermost first. */
export function makeStepName(name: string, items: readonly number[]): string {
  return items.length === 0 ? name : `${name}[${items.join('][')}]`;
}

/** Each way to read a text as a step's name and its indexes, the longest name first. */
export function* readingsOfStepName(stepName: string): Generator<{ name: string; items: number[] }> {
  for (let [name, items] = [stepName, [] as number[]]; ;) {
    yield { name, items };
    const last = /\[(0|[1-9]\d{0,14})\]$/.exec(name);
    if (!last) return;
    [name, items] = [name.slice(0, last.index), [Number(last[1]), ...items]];
  }
}

/** What comes before the name of a step in the child run of `childStep`. */
export function pathPrefix(childStep: string): string {
  return `${childStep}/`;
}

export function makeStepPath(names: readonly string[]): string {
  return names.join('/');
}

/**
 * The items that a path names in each of its steps, if it is a path of these. A name may hold brackets and slashes, so
 * a path is matched, and not parsed. `depth` is how many items a step can name.
 */
export function matchStepPath(path: string, steps: readonly { name: string; depth: number }[]): number[][] | undefined {
  const literal = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const parts = steps.map(({ name, depth }) => `${literal(name)}((?:\\[\\d+\\]){0,${depth}})`);
  const lists = new RegExp(`^${makeStepPath(parts)}$`).exec(path)?.slice(1);
  return lists?.map((list) => list.match(/\d+/g)?.map(Number) ?? []);
}
