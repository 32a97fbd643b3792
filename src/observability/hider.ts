import type { Task } from '../core/task.js';
import { fieldOf, tryReading } from '../errors.js';
import type { Shape } from '../plan/shape.js';
import { decode, unpack, type Encoded } from '../values/encoding.js';
import { errorInfo, gatheredErrors, type ErrorInfo } from '../values/error-info.js';
import { UNREADABLE } from './logger.js';
import { HIDDEN, Secrets } from './secrets.js';

/** What is nested deeper is hidden unseen. */
const MAX_DEPTH = 200;

/** The names that lead to a value, in lower case, each after a dot. Places in a list are left out. */
type Path = string;

/**
 * Hides the fields that a workflow has marked. It also blots out what they hold wherever else that turns up, as in an
 * error's message, once it has been given them to `learn`. `name` is what a value goes by: `input`, or its step's name.
 */
export class Hider {
  readonly #marks: Path[];
  readonly #longestMark: number;
  readonly #secrets = new Secrets();

  constructor(marks: readonly string[]) {
    this.#marks = marks.map((mark) => `.${mark.toLowerCase()}`);
    this.#longestMark = Math.max(0, ...this.#marks.map(({ length }) => length));
  }

  learn(value: unknown, name?: string): this {
    if (this.#marks.length > 0) this.#collect(value, this.#into('', name), false, new Map(), 0);
    return this;
  }

  learnEncoded(value: Encoded | undefined, name?: string): this {
    return value === undefined || this.#marks.length === 0 ? this : this.learn(decode(value), name);
  }

  /** A copy, unless nothing is marked. */
  value(value: unknown, name?: string): unknown {
    return this.#marks.length === 0 ? value : this.#copy(value, this.#into('', name), new Map(), 0);
  }

  text(text: string): string {
    return this.#secrets.blot(text);
  }

  /** A mark such as `name` is meant for the user's fields, not for those that every error has. */
  error(error: ErrorInfo): ErrorInfo {
    if (this.#marks.length === 0) return error;
    // All of it first, since one member's message may quote another's field.
    this.#learnError(error);
    return this.#copyError(error);
  }

  /** `name` is `errors` for a member, so that a mark such as `errors.value` finds its field. */
  #learnError(error: ErrorInfo, name?: string): void {
    const members = gatheredErrors(error);
    this.learn(fieldsOf(error), name);
    if (error.cause) this.#learnError(error.cause);
    if (members.length > 0)
      this.learn(
        members.map(({ message }) => message),
        'errors',
      );
    for (const member of members) this.#learnError(member, 'errors');
  }

  #copyError(error: ErrorInfo, name?: string): ErrorInfo {
    const { message, step, stack, cause } = error;
    const members = gatheredErrors(error);
    const shownMembers = () =>
      this.#isMarked(this.#into('', 'errors')) ? HIDDEN : members.map((member) => this.#copyError(member, 'errors'));
    return {
      name: error.name,
      message: this.text(message),
      ...(this.value(fieldsOf(error), name) as object),
      ...(step !== undefined && { step }),
      ...(stack !== undefined && { stack: this.text(stack) }),
      ...(cause && { cause: this.#copyError(cause) }),
      ...(members.length > 0 && { errors: shownMembers() }),
    };
  }

  /** Only as much of a path is kept as a mark could match, so a value that holds itself has only so many. */
  #into(path: Path, key: unknown): Path {
    return typeof key === 'string' ? `${path}.${key.toLowerCase()}`.slice(-this.#longestMark) : path;
  }

  #isMarked(path: Path): boolean {
    return this.#marks.some((mark) => path.endsWith(mark));
  }

  /** The part of a path that a mark could still go on from. Two ways to an object are alike if this is. */
  #prospect(path: Path): Path {
    for (let at = path.indexOf('.'); at >= 0; at = path.indexOf('.', at + 1)) {
      const tail = `${path.slice(at)}.`;
      if (this.#marks.some((mark) => mark.startsWith(tail))) return tail;
    }
    return '';
  }

  #collect(value: unknown, path: Path, inside: boolean, seen: Map<object, Set<Path>>, depth: number): void {
    // What cannot be read here is hidden by `#copy`.
    tryReading(() => this.#collectParts(value, path, inside, seen, depth), undefined);
  }

  #collectParts(value: unknown, path: Path, inside: boolean, seen: Map<object, Set<Path>>, depth: number): void {
    const marked = inside || this.#isMarked(path);
    if (!isComposite(value)) {
      if (marked && isSpelledOut(value)) this.#secrets.add(String(value));
      return;
    }
    const way = marked ? 'marked' : this.#prospect(path);
    const ways = seen.get(value) ?? new Set();
    if (ways.has(way) || depth > MAX_DEPTH) return;
    seen.set(value, ways.add(way));
    // Its getters and members are shown too, and are not among its parts.
    if (value instanceof Error) this.#learnError(errorInfo(value));
    for (const [key, item] of partsOf(value)) this.#collect(item, this.#into(path, key), marked, seen, depth + 1);
  }

  #copy(value: unknown, path: Path, copies: Map<object, Map<Path, object>>, depth: number): unknown {
    return tryReading(() => this.#copyParts(value, path, copies, depth), HIDDEN);
  }

  #copyParts(value: unknown, path: Path, copies: Map<object, Map<Path, object>>, depth: number): unknown {
    if (value === undefined) return value;
    if (this.#isMarked(path) || depth > MAX_DEPTH) return HIDDEN;
    if (typeof value === 'string') return this.text(value);
    if (!isComposite(value)) {
      if (!isSpelledOut(value)) return value;
      const text = String(value);
      // A number is hidden only if it is a secret as a whole.
      if (typeof value !== 'object') return this.#secrets.has(text) ? HIDDEN : value;
      return this.text(text) === text ? value : this.text(text);
    }
    if (value instanceof Error) return this.error(errorInfo(value));
    // A logger would ask it too, and its answer may leave out what its fields would give away.
    if ('toJSON' in value && typeof value.toJSON === 'function') {
      return this.#copy((value.toJSON as () => unknown)(), path, copies, depth + 1);
    }

    const way = this.#prospect(path);
    const known = copies.get(value)?.get(way);
    if (known) return known;
    const copy = emptyLike(value);
    copies.set(value, (copies.get(value) ?? new Map<Path, object>()).set(way, copy));
    for (const [key, item] of partsOf(value)) {
      const shown = this.#copy(item, this.#into(path, key), copies, depth + 1);
      if (Array.isArray(copy)) copy[key as number] = shown;
      else if (copy instanceof Set) copy.add(shown);
      else if (copy instanceof Map) copy.set(this.#copy(key, '', copies, depth + 1), shown);
      else if (key !== '__proto__') copy[this.text(String(key))] = shown;
    }
    return copy;
  }
}

/** A hider that knows all that one handler was given. `node` is its step's place in the shape. */
export function hiderOfCall(
  marks: readonly string[],
  shape: Shape,
  { node, input, needs = {}, output }: Pick<Task, 'node' | 'input' | 'needs' | 'output'>,
): Hider {
  const hider = new Hider(marks);
  if (marks.length === 0) return hider;
  for (const [key, needed] of Object.entries(shape[node]?.needs ?? {})) {
    hider.learn(unpack(needs[key] ?? null), shape[needed]?.name);
  }
  return hider.learnEncoded(input, 'input').learnEncoded(output, shape[node]?.name);
}

/** Those of an error's fields that are the user's. */
function fieldsOf(error: ErrorInfo): object {
  const isUsers = (field: string) =>
    field === 'errors'
      ? gatheredErrors(error).length === 0
      : !['name', 'message', 'step', 'stack', 'cause'].includes(field);
  return Object.fromEntries(Object.entries(error).filter(([field]) => isUsers(field)));
}

function isSpelledOut(value: unknown): value is string | number | bigint | URL | URLSearchParams {
  return (
    ['string', 'number', 'bigint'].includes(typeof value) || value instanceof URL || value instanceof URLSearchParams
  );
}

function isComposite(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || isSpelledOut(value)) return false;
  return !(
    value instanceof Date ||
    value instanceof RegExp ||
    value instanceof ArrayBuffer ||
    ArrayBuffer.isView(value)
  );
}

function partsOf(value: object): Iterable<[key: unknown, item: unknown]> {
  if (value instanceof Map) return value as Map<unknown, unknown>;
  if (value instanceof Set) return Array.from(value, (item) => [undefined, item]);
  // By its keys, since a list with gaps can be billions long. One getter that throws must not conceal a secret beside it.
  return Object.keys(value).map((key) => [Array.isArray(value) ? Number(key) : key, fieldOf(value, key, UNREADABLE)]);
}

function emptyLike(value: object): unknown[] | Set<unknown> | Map<unknown, unknown> | Record<string, unknown> {
  if (Array.isArray(value)) return [];
  return value instanceof Set ? new Set() : value instanceof Map ? new Map() : {};
}
