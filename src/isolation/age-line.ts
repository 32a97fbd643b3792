interface Aged {
  readonly age: number;
}

/** Entries in order of age. They mostly join at the back and leave at the front, and both cost the same at any length. */
export class AgeLine<Entry extends Aged> {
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
    const place = this.#placeOf(entry.age);
    if (place === this.#entries.length) this.#entries.push(entry);
    else if (this.#entries[place] !== entry) this.#entries.splice(place, 0, entry);
  }

  remove(entry: Entry): void {
    const place = this.first === entry ? this.#start : this.#placeOf(entry.age);
    if (this.#entries[place] !== entry) return;
    if (place > this.#start) return void this.#entries.splice(place, 1);
    this.#entries[this.#start++] = undefined;
    if (this.#start < this.size) return;
    this.#entries = this.#entries.slice(this.#start);
    this.#start = 0;
  }

  /** The youngest entry that is older than this age. */
  before(age: number): Entry | undefined {
    const place = this.#placeOf(age);
    return place > this.#start ? this.#entries[place - 1] : undefined;
  }

  /** The oldest entry that is this old or younger. */
  from(age: number): Entry | undefined {
    return this.#entries[this.#placeOf(age)];
  }

  #placeOf(age: number): number {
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

/** A line for each name. One that empties leaves nothing behind. */
export class AgeLines<Entry extends Aged> {
  readonly #lines = new Map<string, AgeLine<Entry>>();

  get(name: string): AgeLine<Entry> | undefined {
    return this.#lines.get(name);
  }

  all(): Iterable<AgeLine<Entry>> {
    return this.#lines.values();
  }

  add(name: string, entry: Entry): void {
    let line = this.#lines.get(name);
    if (!line) this.#lines.set(name, (line = new AgeLine()));
    line.add(entry);
  }

  remove(name: string, entry: Entry): void {
    const line = this.#lines.get(name);
    line?.remove(entry);
    if (line?.size === 0) this.#lines.delete(name);
  }
}

/** The same for names that are many and rarely shared, such as keys. An entry that is alone needs no line. */
export class SparseAgeLines<Entry extends Aged> {
  readonly #firsts = new Map<string, Entry>();
  readonly #others = new AgeLines<Entry>();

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
