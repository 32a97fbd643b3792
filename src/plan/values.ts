import { createHash } from 'node:crypto';
import type { core } from 'zod/v4';
import type { Types } from '../values/classes.js';
import { decode, encodeUnlimited, isJson, unpack, type Encoded, type Packed } from '../values/encoding.js';
import { outlineOfJsonSchema } from '../values/outline/from-json-schema.js';
import { outlineOfZod } from '../values/outline/from-zod.js';
import { fillDefaults, missingFields } from '../values/outline/lacking.js';
import { markDefaults, outline, outlinesWithin, type Outline } from '../values/outline/outline.js';
import type { StandardSchema } from '../values/standard-schema.js';
import type { NodeCode } from './code.js';
import { COMBINATORS, isLeafKind, type CombinatorTraits } from './kinds.js';
import { isInside, type Layout } from './layout.js';

interface Outlines {
  readonly input: Outline;
  /** By node. */
  readonly outputs: readonly Outline[];
  readonly stamp: string | undefined;
}

/** How a workflow's code sees stored values: with its classes, and with the defaults of the fields that they lack. */
export class Values {
  #known: Outlines | undefined;

  constructor(
    readonly types: Types,
    private readonly source: {
      input: StandardSchema;
      layout: Layout;
      code: readonly NodeCode[];
      childOf(id: number): Values | undefined;
    },
  ) {}

  /** A fingerprint of the fields of its schemas, if they have any. A run that was started under it lacks none. */
  get stamp(): string | undefined {
    return this.#outlines.stamp;
  }

  /** `decoded` is what the text holds, if the caller has a copy to give away. */
  input(text: Encoded, decoded?: unknown): unknown {
    return this.#read(text, this.#outlines.input, decoded);
  }

  output(node: number, packed: Packed): unknown {
    return this.#read(packed, this.#outlines.outputs[node]);
  }

  needs(node: number, needs: Readonly<Record<string, Packed>> | undefined): Record<string, unknown> {
    if (!needs) return {};
    const { layout } = this.source;
    const read = ([key, packed]: [string, Packed]) => {
      const id = layout[node]?.needs?.[key];
      // A need on an `each` around the node means the item, which has no schema. A loop's state has that of its output.
      const isItem = id === undefined || (layout[id]?.kind === 'each' && isInside(layout, node, id));
      return [key, isItem ? unpack(packed, this.types) : this.output(id, packed)] as const;
    };
    return Object.fromEntries(Object.entries(needs).map(read));
  }

  /** The output of a step, or with no node the input, with the defaults that it lacks. It calls none of the types. */
  withDefaults(node: number | undefined, text: Encoded): Encoded {
    const known = this.#outlineOf(node);
    if (!known?.hasDefaults) return text;
    const value = decode(text, 'asStored');
    return fillDefaults(value, known, 'asStored', isJson(text)) ? encodeUnlimited(value) : text;
  }

  /** The required fields that the same lacks, and that have no constant default. */
  missingFields(node: number | undefined, text: Encoded): string[] {
    const known = this.#outlineOf(node);
    return !known || known.kind === 'opaque' ? [] : missingFields(decode(text, 'asStored'), known);
  }

  #outlineOf(node: number | undefined): Outline | undefined {
    return node === undefined ? this.#outlines.input : this.#outlines.outputs[node];
  }

  #read(packed: Packed, known: Outline | undefined, decoded?: unknown): unknown {
    const value = decoded ?? unpack(packed, this.types);
    if (known?.hasDefaults) fillDefaults(value, known, this.types, typeof packed === 'string' && isJson(packed));
    return value;
  }

  /** Not at definition, when a lazy schema may name one that is further down its module. */
  get #outlines(): Outlines {
    return (this.#known ??= this.#findOutlines());
  }

  #findOutlines(): Outlines {
    const { layout, code } = this.source;
    const opaque = outline('opaque');
    const bySchema = new Map<StandardSchema, Outline>();
    const ofSchema = (schema: StandardSchema | undefined) => {
      if (schema && !bySchema.has(schema)) bySchema.set(schema, outlineOfSchema(schema, this.types));
      return (schema && bySchema.get(schema)) ?? opaque;
    };
    const outputs = layout.map(() => opaque);
    for (const { id, kind, members, keys = [] } of layout.toReversed()) {
      const child = this.source.childOf(id);
      const parts = members.map((member) => outputs[member] ?? opaque);
      if (child) outputs[id] = child.#outlines.outputs[0] ?? opaque;
      else if (isLeafKind(kind)) outputs[id] = ofSchema(code[id]?.signal?.payload ?? code[id]?.step?.output);
      else outputs[id] = outlineOfGroup(COMBINATORS[kind].output, parts, keys) ?? ofSchema(code[id]?.loop?.state);
    }
    const input = ofSchema(this.source.input);
    const all = outlinesWithin([input, ...outputs]);
    markDefaults(all);
    return { input, outputs, stamp: stampOf([input, ...outputs], all) };
  }
}

function outlineOfSchema(schema: StandardSchema, types: Types): Outline {
  try {
    return '_zod' in schema ? outlineOfZod(schema as core.$ZodType, types) : outlineOfJsonSchema(schema, types);
  } catch {
    // A getter in it has thrown, which the check of a value will tell.
    return outline('opaque');
  }
}

function outlineOfGroup(
  form: CombinatorTraits['output'],
  parts: Outline[],
  keys: readonly string[],
): Outline | undefined {
  switch (form) {
    case 'state':
      return undefined;
    case 'last':
      return parts.at(-1);
    case 'winner':
      return outline('oneOf', { parts });
    case 'tuple':
      return outline('array', { parts });
    case 'list':
      return outline('array', { rest: parts[0] });
    case 'record': {
      const fields = parts.map((part, place) => ({ key: keys[place] ?? '', outline: part, required: false }));
      return outline('object', { fields });
    }
  }
}

function stampOf(roots: readonly Outline[], all: readonly Outline[]): string | undefined {
  if (!all.some(({ fields }) => fields.some(({ required }) => required))) return undefined;
  const numbers = new Map<Outline | undefined, number>(all.map((one, number) => [one, number]));
  const described = all.map(({ kind, fields, parts, rest }) => [
    kind,
    fields.map((field) => [field.key, field.required, !field.constant, numbers.get(field.outline)]),
    [...parts, rest].map((part) => numbers.get(part)),
  ]);
  const text = JSON.stringify([roots.map((root) => numbers.get(root)), described]);
  return createHash('sha256').update(text).digest('base64url').slice(0, 8);
}
