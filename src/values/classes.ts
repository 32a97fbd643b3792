/** How the instances of one class are stored: as their plain form, which is any value that can be. */
export interface ValueType<Instance = unknown> {
  // Not a constructor's type, which a class with a private constructor would not fit.
  readonly class: { readonly prototype: Instance };
  encode(instance: NoInfer<Instance>): unknown;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- it is whatever `encode` gave, perhaps before a deploy
  decode(plain: any): NoInfer<Instance>;
}

/** The classes that a workflow lets through, by the names that are stored with their instances. */
export type Types = ReadonlyMap<string, ValueType>;

export const NO_TYPES: Types = new Map();

/** An instance as it is stored. It is encoded as that instance was, so a value can be rewritten without its classes. */
export class StoredInstance {
  constructor(
    readonly type: string,
    readonly plain: unknown,
  ) {}
}

/** What a stored instance is decoded to: an instance if its type is there, else its plain form; or a `StoredInstance`. */
export type Revival = Types | 'asStored';

/** Only an instance of the very class counts, since one of a subclass would come back as less. */
export function typeOf(value: object, types: Types): [name: string, type: ValueType] | undefined {
  if (types.size === 0) return undefined;
  const prototype: unknown = Object.getPrototypeOf(value);
  for (const entry of types) if (entry[1].class.prototype === prototype) return entry;
  return undefined;
}
