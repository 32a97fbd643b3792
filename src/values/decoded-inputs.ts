import { isJson, type Encoded } from './encoding.js';

/** A shorter text is parsed in less time than it takes to keep it. */
const MIN_CHARS = 256;
/** Of all the texts. Their values take a few times as many bytes. */
const MAX_CHARS = 2 * 1024 * 1024;

/**
 * The inputs of recent runs, where they are plain data. Each step gets a copy of its own, as from `decode`, but to copy
 * a value takes a fraction of the time of parsing it again. The originals are never given out.
 */
export class DecodedInputs {
  /** By run id, oldest first. */
  readonly #kept = new Map<string, { readonly text: Encoded; readonly value: unknown }>();
  #chars = 0;

  /** Returns nothing for a text that is not worth keeping, which the caller must decode. */
  copyOf(runId: string, text: Encoded): unknown {
    if (text.length < MIN_CHARS || text.length > MAX_CHARS / 8 || !isJson(text)) return undefined;
    const kept = this.#kept.get(runId);
    // An id can be used again once its run has been deleted.
    const value = kept?.text === text ? kept.value : this.#keep(runId, text);
    return isObject(value) ? copy(value) : value;
  }

  #keep(runId: string, text: Encoded): unknown {
    const value: unknown = JSON.parse(text);
    this.#drop(runId);
    this.#kept.set(runId, { text, value });
    this.#chars += text.length;
    if (this.#chars <= MAX_CHARS) return value;
    // Many at once, since to find the oldest means passing over the gaps that earlier ones have left.
    for (const oldest of this.#kept.keys()) {
      this.#drop(oldest);
      if (this.#chars <= MAX_CHARS * 0.75) break;
    }
    return value;
  }

  #drop(runId: string): void {
    this.#chars -= this.#kept.get(runId)?.text.length ?? 0;
    this.#kept.delete(runId);
  }
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Of what `JSON.parse` has made. */
function copy(original: object): object {
  if (Array.isArray(original)) return original.map((item: unknown) => (isObject(item) ? copy(item) : item));
  const fields: Record<string, unknown> = { ...original };
  for (const key in fields) {
    const field = fields[key];
    if (isObject(field) && Object.hasOwn(fields, key)) fields[key] = copy(field);
  }
  return fields;
}
