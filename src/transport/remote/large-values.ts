// A job stays small, whatever its tasks hold. A large value is left out of it, and the worker that claims the task fetches
// the value in pieces. It keeps those that other tasks will share, so the items of an `each` do not bring the input again.

import { createHash } from 'node:crypto';
import type { Task } from '../../core/task.js';
import { FrameWriter, Pieces } from '../../rpc/frame.js';
import type { Packed } from '../../values/encoding.js';
import { bytesOf } from '../../values/limits.js';

/** A task with more than this is sent without its large values. */
const MAX_WHOLE_TASK_BYTES = 256 * 1024;
/** A smaller value stays in its task, unless there are so many that the task would still be too large. */
const MIN_APART_BYTES = 4096;

export type Field = 'input' | 'output' | `needs.${string}`;

/** A value that has been left out of a task. */
export interface Apart {
  field: Field;
  /** Only equal values have the same key. */
  key: string;
  chars: number;
}

/** Of one value, and not of a tuple or record, whose key is its task's own. */
export function isSharedKey(key: string): boolean {
  return !key.includes('/');
}

/** About as many as it takes in a frame. */
export function bytesIn(packed: Packed): number {
  if (typeof packed === 'string') return bytesOf(packed);
  if (packed === null) return 0;
  return Object.values(packed).reduce<number>((sum, item) => sum + 8 + bytesIn(item), 0);
}

interface Known {
  readonly bytes: number;
  key?: string;
}

/** The coordinator's end. */
export class LargeValues {
  /** So that a value which many tasks hold is not read through for each. */
  readonly #known = new Map<string, Known>();
  /** For as long as its task is outstanding. */
  readonly #pieces = new WeakMap<Task, Map<Field, Pieces>>();

  /** `bytes` are those of the values that are kept. Returns nothing if all of them are more than `maxBytes`. */
  split(task: Task, maxBytes: number): { kept: Task; apart?: Apart[]; bytes: number } | undefined {
    const fields = fieldsOf(task).map(([field, value]) => ({ field, value, bytes: this.#bytesOf(value) }));
    const sum = (some: typeof fields) => some.reduce((total, { bytes }) => total + bytes, 0);
    const bytes = sum(fields);
    if (bytes > maxBytes) return undefined;
    const isItem = task.step !== undefined;
    if (bytes < MIN_APART_BYTES || (bytes <= MAX_WHOLE_TASK_BYTES && !isItem)) return { kept: task, bytes };

    const hasTooMany = sum(fields.filter((each) => each.bytes < MIN_APART_BYTES)) > MAX_WHOLE_TASK_BYTES;
    const large = fields.filter((each) => each.bytes >= MIN_APART_BYTES || hasTooMany);
    const kept = { ...task };
    const apart = large.map(({ field, value }): Apart => {
      setField(kept, field, '');
      return typeof value === 'string'
        ? { field, key: (this.#know(value).key ??= keyOf(value)), chars: value.length }
        : { field, key: `${task.id}/${field}`, chars: this.piecesOf(task, field)?.chars ?? 0 };
    });
    return { kept, apart, bytes: bytes - sum(large) };
  }

  /** A value is its own text, and a tuple or record is a frame. */
  piecesOf(task: Task, wanted: string): Pieces | undefined {
    const [field, value] = fieldsOf(task).find(([name]) => name === wanted) ?? [];
    if (field === undefined || value === undefined) return undefined;
    if (typeof value === 'string') return new Pieces([value]);
    const byField = this.#pieces.get(task) ?? new Map<Field, Pieces>();
    if (!byField.has(field)) {
      const frame = new FrameWriter();
      this.#pieces.set(task, byField.set(field, frame.pieces(JSON.stringify(frame.add(value)))));
    }
    return byField.get(field);
  }

  /** Call it now and then, so that no value is kept alive here. */
  forget(): void {
    this.#known.clear();
  }

  #bytesOf(value: Packed): number {
    return typeof value === 'string' && value.length >= MIN_APART_BYTES ? this.#know(value).bytes : bytesIn(value);
  }

  #know(text: string): Known {
    let known = this.#known.get(text);
    if (!known) this.#known.set(text, (known = { bytes: bytesOf(text) }));
    return known;
  }
}

function keyOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url');
}

export function setField(task: Task, field: Field, value: Packed): void {
  if (field === 'input' || field === 'output') task[field] = value as string;
  else task.needs = { ...task.needs, [field.slice('needs.'.length)]: value };
}

function fieldsOf({ input, output, needs }: Task): [Field, Packed][] {
  const fields: [Field, Packed][] = [['input', input]];
  if (output !== undefined) fields.push(['output', output]);
  for (const name in needs) fields.push([`needs.${name}`, needs[name] ?? null]);
  return fields;
}
