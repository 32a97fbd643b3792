import type { Task } from '../../core/task.js';
import { FrameReader, MAX_PIECE_BYTES, repeatDelayMsFor } from '../../rpc/frame.js';
import type { Packed } from '../../values/encoding.js';
import { TICK_MS } from './broker.js';
import { isSharedKey, setField, type Apart } from './large-values.js';
import { orDropped, type Piece, type Want, type Warn } from './messages.js';
import { ValueCache } from './value-cache.js';

/** Of values that are kept for later tasks. */
const MAX_CACHED_CHARS = 32 * 1024 * 1024;
/** Each has one piece on its way. */
const MAX_ACTIVE_FETCHES = 8;
/** Ticks without a piece after which it is asked for again. */
const REPEAT_TICKS = 2;

interface Fetch {
  readonly apart: Apart;
  /** By ticket. The coordinator serves the value for as long as the task that is named is outstanding. */
  readonly waiting: Map<number, { task: Task; fields: Apart['field'][] }>;
  text: string;
  quietTicks: number;
}

interface Listener {
  ask(want: Want): void;
  /** The task with this ticket has all its values. */
  complete(ticket: number): void;
  warn: Warn;
}

/** The worker's end of [large values](./large-values.ts): it fills in the blanks of tasks. */
export class ValueFetcher {
  readonly #cache = new ValueCache(MAX_CACHED_CHARS);
  /** By key, in the order in which they get their turn. */
  readonly #fetches = new Map<string, Fetch>();
  readonly #active = new Set<Fetch>();
  /** By ticket. */
  readonly #lacking = new Map<number, Set<Fetch>>();

  constructor(private readonly listener: Listener) {}

  isFetchingFor(ticket: number): boolean {
    return this.#lacking.has(ticket);
  }

  fill(ticket: number, task: Task, blanks: readonly Apart[]): void {
    for (const apart of blanks) {
      const { key, field } = apart;
      const cached = this.#cache.get(key);
      if (cached !== undefined) {
        setField(task, field, cached);
        continue;
      }
      const fetch: Fetch = this.#fetches.get(key) ?? { apart, waiting: new Map(), text: '', quietTicks: 0 };
      this.#fetches.set(key, fetch);
      fetch.waiting.set(ticket, { task, fields: [...(fetch.waiting.get(ticket)?.fields ?? []), field] });
      this.#lacking.set(ticket, (this.#lacking.get(ticket) ?? new Set<Fetch>()).add(fetch));
    }
    this.#activate();
  }

  /** The task will not be run here. */
  cancel(ticket: number): void {
    const fetches = this.#lacking.get(ticket);
    if (!fetches) return;
    this.#lacking.delete(ticket);
    for (const fetch of fetches) {
      fetch.waiting.delete(ticket);
      if (fetch.waiting.size === 0) this.#end(fetch);
    }
  }

  receive({ key, offset, text }: Piece): void {
    const fetch = this.#fetches.get(key);
    if (fetch?.text.length !== offset || text === '') return;
    fetch.text += text;
    if (fetch.text.length < fetch.apart.chars) return this.#active.has(fetch) ? this.#ask(fetch) : undefined;
    const value = isSharedKey(key) ? fetch.text : orDropped(this.listener.warn, () => packedIn(fetch.text));
    if (value === undefined) return void (fetch.text = '');
    if (typeof value === 'string') this.#cache.set(key, value);
    this.#end(fetch);
    for (const [ticket, { task, fields }] of fetch.waiting) {
      for (const field of fields) setField(task, field, value);
      const lacking = this.#lacking.get(ticket);
      if (!lacking?.delete(fetch) || lacking.size > 0) continue;
      this.#lacking.delete(ticket);
      this.listener.complete(ticket);
    }
  }

  /** A fetch that gets no answer goes to the back of the line, so that it holds up no other. */
  repeat(): void {
    for (const fetch of this.#active) {
      const delayMs = repeatDelayMsFor(Math.min(fetch.apart.chars, MAX_PIECE_BYTES));
      if (++fetch.quietTicks < REPEAT_TICKS + delayMs / TICK_MS) continue;
      this.#active.delete(fetch);
      this.#fetches.delete(fetch.apart.key);
      this.#fetches.set(fetch.apart.key, fetch);
    }
    this.#activate();
  }

  tick(): void {
    this.#cache.tick();
  }

  #activate(): void {
    for (const fetch of this.#fetches.values()) {
      if (this.#active.size >= MAX_ACTIVE_FETCHES) return;
      if (this.#active.has(fetch)) continue;
      this.#active.add(fetch);
      this.#ask(fetch);
    }
  }

  #ask(fetch: Fetch): void {
    fetch.quietTicks = 0;
    const [first] = fetch.waiting.values();
    if (first) this.listener.ask([first.task.id, first.fields[0] ?? '', fetch.apart.key, fetch.text.length]);
  }

  #end(fetch: Fetch): void {
    this.#fetches.delete(fetch.apart.key);
    this.#active.delete(fetch);
    this.#activate();
  }
}

function packedIn(text: string): Packed {
  const frame = new FrameReader(text);
  return frame.packed(JSON.parse(frame.head));
}
