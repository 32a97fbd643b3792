import type { Task } from '../core/task.js';

interface Waiting<Item> {
  readonly task: Task;
  line: RunLine<Item> | undefined;
}

/** The waiting tasks of one run, of which only the first is in its lane's queue. */
export interface RunLine<Item> {
  readonly key: string | number;
  readonly items: (Item | undefined)[];
  /** The place of the one that is in the queue. */
  first: number;
  /** How many turns the line has had. */
  turns: number;
}

/** Lets runs take turns: a run's next task joins the back of the queue only as the one before it leaves. */
export class RunLines<Item extends Waiting<Item>> {
  readonly #lines = new Map<string | number, RunLine<Item>>();

  /** Returns whether the task is first in its line. A child shares the line of its topmost ancestor. */
  join(item: Item): boolean {
    const key = item.task.root ?? item.task.runId;
    const line = this.#lines.get(key) ?? { key, items: [], first: 0, turns: 0 };
    this.#lines.set(key, (item.line = line));
    return line.items.push(item) === line.first + 1;
  }

  /** Returns the task that is first in line in its place, if this one was. */
  leave(item: Item): Item | undefined {
    const { line } = item;
    item.line = undefined;
    // One that leaves from further back is passed over when its turn comes.
    if (line?.items[line.first] !== item) return undefined;
    const { items } = line;
    line.turns++;
    do items[line.first++] = undefined;
    while (line.first < items.length && items[line.first]?.line !== line);
    const next = items[line.first];
    if (!next) this.#lines.delete(line.key);
    else if (2 * line.first > items.length) {
      // A run that never lets its line empty must not make it grow for ever.
      items.splice(0, line.first);
      line.first = 0;
    }
    return next;
  }
}
