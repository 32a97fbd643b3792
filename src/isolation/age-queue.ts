interface Aged {
  readonly age: number;
}

/** Entries in order of age. They mostly join at the back and leave at the front, and both cost the same at any length. */
export class AgeQueue<Entry extends Aged> {
  #entries: (Entry | undefined)[] = [];
  #start = 0;

  get size(): number {
    return this.#entries.length - this.#start;
  }

  get first(): Entry | undefined {
    return this.#entries[this.#start];
  }

  /** No two entries may have one age. Adding one that is there changes nothing. */
  add(entry: Entry): void {
    const index = this.#indexOf(entry.age);
    if (index === this.#entries.length) this.#entries.push(entry);
    else if (this.#entries[index] !== entry) this.#entries.splice(index, 0, entry);
  }

  remove(entry: Entry): void {
    const index = this.first === entry ? this.#start : this.#indexOf(entry.age);
    if (this.#entries[index] !== entry) return;
    if (index > this.#start) return void this.#entries.splice(index, 1);
    this.#entries[this.#start++] = undefined;
    if (this.#start < this.size) return;
    this.#entries = this.#entries.slice(this.#start);
    this.#start = 0;
  }

  /** The youngest entry that is older than this age. */
  before(age: number): Entry | undefined {
    const index = this.#indexOf(age);
    return index > this.#start ? this.#entries[index - 1] : undefined;
  }

  /** The oldest entry that is this old or younger. */
  from(age: number): Entry | undefined {
    return this.#entries[this.#indexOf(age)];
  }

  #indexOf(age: number): number {
    let low = this.#start;
    let high = this.#entries.length;
    if (low === high || (this.#entries[high - 1]?.age ?? age) < age) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#entries[middle]?.age ?? Infinity) < age) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** A queue for each name. One that empties leaves nothing behind. */
export class AgeQueues<Entry extends Aged> {
  readonly #queues = new Map<string, AgeQueue<Entry>>();

  get(name: string): AgeQueue<Entry> | undefined {
    return this.#queues.get(name);
  }

  all(): Iterable<AgeQueue<Entry>> {
    return this.#queues.values();
  }

  add(name: string, entry: Entry): void {
    let queue = this.#queues.get(name);
    if (!queue) this.#queues.set(name, (queue = new AgeQueue()));
    queue.add(entry);
  }

  remove(name: string, entry: Entry): void {
    const queue = this.#queues.get(name);
    queue?.remove(entry);
    if (queue?.size === 0) this.#queues.delete(name);
  }
}

/** The same for names that are many and rarely shared, such as keys. An entry that is alone needs no queue. */
export class SparseAgeQueues<Entry extends Aged> {
  readonly #firsts = new Map<string, Entry>();
  readonly #others = new AgeQueues<Entry>();

  /** Each must be younger than the last. Adding one that is there changes nothing. */
  add(name: string, entry: Entry): void {
    const first = this.#firsts.get(name);
    if (!first) this.#firsts.set(name, entry);
    else if (first !== entry) this.#others.add(name, entry);
  }

  remove(name: string, entry: Entry): void {
    if (this.#firsts.get(name) !== entry) return this.#others.remove(name, entry);
    const next = this.#others.get(name)?.first;
    if (!next) return void this.#firsts.delete(name);
    this.#others.remove(name, next);
    this.#firsts.set(name, next);
  }

  before(name: string, age: number): Entry | undefined {
    const first = this.#firsts.get(name);
    return first && first.age < age ? (this.#others.get(name)?.before(age) ?? first) : undefined;
  }
}
