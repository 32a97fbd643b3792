import { isDeepStrictEqual } from 'node:util';
import { defaultStringifyOperations } from 'devalue';
import { messageOf } from '../errors.js';
import { StoredInstance, typeOf, type Types } from './classes.js';
import { MAX_LEVELS, MAX_VALUE_BYTES } from './limits.js';

export const TOO_DEEP = `it is nested too deeply. The limit is ${MAX_LEVELS} levels.`;
const HINT =
  'Use plain objects, arrays, primitives, Date, Map, Set, Buffer or Uint8Array, or list a class in "types" of the workflow.';

const BUILT_IN =
  /^(Array|(Big)?(Int|Uint|Float)\d+(Clamped)?Array|ArrayBuffer|DataView|Map|Set|Date|RegExp|URL|URLSearchParams|Number|String|Boolean|BigInt|Temporal\.\w+)$/;

/**
 * A walk over a value before devalue encodes it, in the same order. It throws for one that would come back changed, and
 * finds the plain forms of its instances.
 */
export class Inspection {
  hasViews = false;
  hasBuffers = false;
  hasArraysWithFields = false;
  readonly instances = new Map<unknown, StoredInstance>();
  /** devalue writes each object and each text once. */
  readonly #seen = new Set<unknown>();
  readonly #path: (string | number)[] = [];
  /** The objects that hold the one being visited, from the outermost. */
  readonly #holders: object[] = [];
  /** How many of those are the innermost instance or hold it. */
  #aroundInstance = 0;
  /** It counts no more characters than the text will have, and at least a tenth of them. */
  #charsLeft: number;

  constructor(
    private readonly limited: boolean,
    private readonly types: Types,
  ) {
    this.#charsLeft = limited ? MAX_VALUE_BYTES : Infinity;
  }

  /** Returns false as soon as the value is sure to be too large. */
  visit(value: unknown): boolean {
    if (typeof value === 'string')
      return value.length <= this.#charsLeft ? this.#visitText(value) : this.#seen.has(value);
    if (typeof value === 'bigint') return !this.#isNew(value) || this.#spend(value.toString(16).length);
    if (typeof value !== 'object' || value === null) return true;
    if (!this.#isNew(value)) {
      // A type's `decode` would be given something that is not complete yet.
      if (this.#aroundInstance > 0 && this.#holders.lastIndexOf(value, this.#aroundInstance - 1) >= 0) {
        throw new TypeError(`${placeOf(this.#pathText)} closes a cycle through an instance of one of the "types".`);
      }
      return true;
    }
    this.#holders.push(value);
    const fits = this.#visitObject(value);
    this.#holders.pop();
    return fits;
  }

  #visitObject(value: object): boolean {
    const instance = this.#asInstance(value);
    if (instance) return this.#visitInstance(value, instance);
    const tag = builtInTagOf(value);
    if (tag === undefined) return this.#visitFields(value);
    if (!isExactly(tag, value)) throw this.#unfit(kindOf(value));
    if (hasSymbolKeys(value)) throw this.#unfit(`${withArticle(tag)} with a symbol as a key`);
    if (Array.isArray(value)) return this.#visitArray(value);
    if (ArrayBuffer.isView(value)) this[tag === 'Buffer' ? 'hasBuffers' : 'hasViews'] = true;
    if (!this.#spend(charsOf(tag, value))) return false;
    if (hasOwnFields(tag, value)) throw this.#unfit(`${withArticle(tag)} with fields of its own`);
    if (tag === 'RegExp' && (value as RegExp).lastIndex !== 0) throw this.#unfit('a RegExp in the middle of a search');
    if (tag !== 'Map' && tag !== 'Set') return true;
    for (const member of value as Iterable<unknown>) {
      const members = tag === 'Map' ? (member as unknown[]) : [member];
      if (!members.every((one) => this.#visitMember('…', one))) return false;
    }
    return true;
  }

  #asInstance(value: object): StoredInstance | undefined {
    if (value instanceof StoredInstance) return value;
    const found = typeOf(value, this.types);
    if (!found) return undefined;
    const [name, type] = found;
    try {
      return new StoredInstance(name, type.encode(value));
    } catch (error) {
      throw new TypeError(`"encode" of the type "${name}" threw: ${messageOf(error)}`, { cause: error });
    }
  }

  #visitInstance(value: object, instance: StoredInstance): boolean {
    this.instances.set(value, instance);
    const around = this.#aroundInstance;
    this.#aroundInstance = this.#holders.length;
    const fits = this.#spend(10) && this.#visitMember(`(${instance.type})`, instance.plain);
    this.#aroundInstance = around;
    return fits;
  }

  #visitText(text: string): boolean {
    return !this.#isNew(text) || this.#spend(text.length);
  }

  #visitArray(array: unknown[]): boolean {
    let index = 0;
    for (; index in array; index++) if (!this.#visitMember(index, array[index])) return false;
    // Past its first hole it may be sparse, and of any length.
    const rest = Object.keys(array).slice(index);
    if (rest.includes('__proto__')) throw this.#unfit('an Array with "__proto__" as a key');
    this.hasArraysWithFields ||= rest.some(isField);
    return rest.every((key) => this.#visitMember(isField(key) ? key : Number(key), Reflect.get(array, key)));
  }

  #visitFields(object: object): boolean {
    // devalue refuses an instance of a class, and names it. It may lead to the whole heap.
    if (defaultStringifyOperations.shapeOf(object).kind === 'not-plain') return true;
    if (!isPlainObject(object)) throw this.#unfit('an object that inherits from another');
    return Object.keys(object).every(
      (key) => this.#spend(key.length) && this.#visitMember(key, Reflect.get(object, key)),
    );
  }

  #visitMember(step: string | number, member: unknown): boolean {
    if (this.#path.push(step) > MAX_LEVELS && this.limited) throw new TypeError(TOO_DEEP);
    const fits = this.#spend(2) && this.visit(member);
    this.#path.pop();
    return fits;
  }

  #isNew(value: unknown): boolean {
    return this.#seen.size < this.#seen.add(value).size;
  }

  #spend(chars: number): boolean {
    return (this.#charsLeft -= chars) >= 0;
  }

  get #pathText(): string {
    return this.#path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
  }

  #unfit(kind: string): TypeError {
    return new TypeError(unfit(this.#pathText, kind));
  }
}

/** Whether a value is itself an instance of a class that cannot be stored, whatever it holds. */
export function isOfUnknownClass(value: unknown, types: Types): value is object {
  if (typeof value !== 'object' || value === null || typeOf(value, types)) return false;
  const tag = builtInTagOf(value);
  return tag === undefined ? !isPlainObject(value) : !isExactly(tag, value);
}

function builtInTagOf(value: object): string | undefined {
  if (Buffer.isBuffer(value)) return 'Buffer';
  const tag = Object.prototype.toString.call(value).slice(8, -1);
  return tag !== 'Object' && BUILT_IN.test(tag) ? tag : undefined;
}

const prototypeOf = (value: object | null) => value && (Object.getPrototypeOf(value) as object | null);

/** Of any realm, since a test runner may have its own. Parsers of query strings make objects on an empty prototype. */
function isPlainObject(value: object): boolean {
  const prototype = prototypeOf(value);
  if (prototype === null || prototype === Object.prototype) return true;
  if (prototypeOf(prototype) !== null) return false;
  return Reflect.ownKeys(prototype).length === 0 || Object.hasOwn(prototype, 'isPrototypeOf');
}

/** By name and by the length of its chain of prototypes, so that it holds in any realm. */
function isExactly(tag: string, value: object): boolean {
  const prototype = prototypeOf(value);
  if (tag === 'Buffer') return prototype === Buffer.prototype;
  // Fake timers put a subclass in the place of `Date`, whose instances give the real one as their constructor.
  if (tag === 'Date' && (prototype === Date.prototype || Object.hasOwn(value, 'constructor'))) return true;
  const base = prototypeOf(isTypedArray(value) ? prototypeOf(prototype) : prototype);
  return prototypeOf(base) === null && prototype?.constructor.name === tag.replace('Temporal.', '');
}

function isTypedArray(value: object): value is Uint8Array {
  return ArrayBuffer.isView(value) && 'subarray' in value;
}

function charsOf(tag: string, value: object): number {
  if (tag === 'ArrayBuffer' || ArrayBuffer.isView(value)) return (value as ArrayBuffer).byteLength;
  return tag === 'Date' || tag === 'Map' || tag === 'Set' ? 0 : (value as URL).toString().length;
}

function hasOwnFields(tag: string, value: object): boolean {
  // To list its keys would make a text of every index.
  if (isTypedArray(value)) return !isDeepStrictEqual(value, value.subarray());
  return Object.keys(value).length > (tag === 'String' ? (value as string[]).length : 0);
}

function hasSymbolKeys(value: object): boolean {
  return Object.getOwnPropertySymbols(value).some((key) => Object.prototype.propertyIsEnumerable.call(value, key));
}

/** Whether a key of an array is not an index. */
export function isField(key: string): boolean {
  return !/^(0|[1-9]\d{0,9})$/.test(key) || Number(key) >= 2 ** 32 - 1;
}

const withArticle = (tag: string) => `${/^[AI]/.test(tag) ? 'an' : 'a'} ${tag}`;
const placeOf = (path: string) => (path === '' ? 'it' : path.replace(/^\./, ''));

export function unfit(path: string, kind: string): string {
  return `${placeOf(path)} is ${kind}. ${HINT}`;
}

export function kindOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return `a ${typeof value}`;
  if (value instanceof Promise) return 'a promise, so an "await" may be missing';
  if (isPlainObject(value) && builtInTagOf(value) === undefined) {
    return 'an object with a "then" method, or with a symbol or "__proto__" as a key';
  }
  const name: unknown = prototypeOf(value)?.constructor.name;
  return typeof name === 'string' && name !== '' && name !== 'Object'
    ? `an instance of ${name}`
    : 'an instance of a class with no name';
}
