// What a schema gives says which fields a value has. What it takes says what their defaults are.

import { isDeepStrictEqual } from 'node:util';
import type { Types } from '../classes.js';
import { describeSchema, TRANSFORMED, type StandardSchema } from '../standard-schema.js';
import { constantOf, outline, type Field, type Outline } from './outline.js';

type Part = Record<string, unknown>;
/** The way to a part of what the schema takes, which can be followed in any description of that. */
type Way = (root: Part) => Part;

const MAX_REFERENCES_IN_ROW = 32;

export function outlineOfJsonSchema(schema: StandardSchema, types: Types): Outline {
  const gives = describeSchema(schema, 'output');
  const takes = gives && describeSchema(schema, 'input');
  if (!takes) return outline('opaque');
  let again: Part | undefined;
  const outlines = new Map<Part, Outline>();

  const of = (reference: unknown, way: Way): Outline => {
    const part = resolved(reference, gives);
    let found = outlines.get(part);
    if (found) return found;
    outlines.set(part, (found = outline('opaque')));
    return Object.assign(found, describe(part, way));
  };

  const describe = (part: Part, way: Way): Partial<Outline> => {
    const member = (name: string) => (one: unknown, index: number) =>
      of(
        one,
        into(way, (taken) => listOf(taken[name])[index]),
      );
    const rest = (name: string) =>
      isPart(part[name])
        ? of(
            part[name],
            into(way, (taken) => taken[name]),
          )
        : undefined;
    const options = optionsOf(part);
    if (part[TRANSFORMED]) return {};
    if (options.length > 0) {
      return { kind: 'oneOf', parts: options.map((option) => of(option, toOption(way, resolved(option, gives)))) };
    }
    if (part.allOf) return { kind: 'allOf', parts: listOf(part.allOf).map(member('allOf')) };
    if (part.type === 'array') {
      return { kind: 'array', parts: listOf(part.prefixItems).map(member('prefixItems')), rest: rest('items') };
    }
    if (part.type !== 'object') return statesItsType(part) && !Array.isArray(part.type) ? { kind: 'scalar' } : {};
    const fields = Object.keys(partOf(part.properties)).map((key) => fieldOf(part, key, way));
    return { kind: 'object', fields, rest: rest('additionalProperties') };
  };

  const fieldOf = (object: Part, key: string, way: Way): Field => {
    const given = partOf(partOf(object.properties)[key]);
    const inTaken = (taken: Part) => partOf(partOf(taken.properties)[key]);
    const taken = inTaken(way(takes));
    const hasDefault = 'default' in taken;
    let asked = 0;
    const ask = () => inTaken(way(asked++ === 0 ? takes : (again ??= partOf(describeSchema(schema, 'input'))))).default;
    return {
      key,
      outline: of(given, into(way, inTaken)),
      required: hasDefault || listOf(object.required).includes(key),
      choices: 'const' in given ? [given.const] : Array.isArray(given.enum) ? given.enum : undefined,
      constant: hasDefault && givesWhatItTakes(given, taken) ? constantOf(ask, types) : undefined,
    };
  };

  return of(gives, (root) => resolved(root, root));
}

/** Otherwise its default would still have to be transformed, or may stand for something that JSON lacks. */
function givesWhatItTakes(given: Part, taken: Part): boolean {
  const bare = (part: Part) => ({ ...part, default: undefined });
  const isTyped = (part: Part): boolean =>
    statesItsType(part) || (optionsOf(part).length > 0 && optionsOf(part).map(partOf).every(isTyped));
  return isTyped(given) && (isDeepStrictEqual(bare(given), bare(taken)) || isEmptyList(taken.default, given));
}

const isEmptyList = (value: unknown, given: Part) =>
  Array.isArray(value) && value.length === 0 && given.type === 'array' && !given[TRANSFORMED];

function into(way: Way, step: (part: Part) => unknown): Way {
  return (root) => resolved(step(way(root)), root);
}

/** A library may list the options of the two sides in different orders, so they are matched by what they hold. */
function toOption(way: Way, given: Part): Way {
  const signatureOf = ({ type, properties }: Part) => {
    const fields = Object.entries(partOf(properties)).map(([key, field]) => [key, partOf(field).const]);
    return JSON.stringify([type, fields.map((field) => JSON.stringify(field)).sort()]);
  };
  return (root) => {
    const options = optionsOf(way(root)).map((option) => resolved(option, root));
    const alike = options.filter((option) => signatureOf(option) === signatureOf(given));
    return partOf(alike.length === 1 && alike[0]);
  };
}

function resolved(reference: unknown, root: Part): Part {
  let part = partOf(reference);
  for (let hops = 0; typeof part.$ref === 'string' && hops < MAX_REFERENCES_IN_ROW; hops++) {
    const names = part.$ref.split('/').slice(1);
    part = names.reduce((holder, name) => partOf(holder[name.replaceAll('~1', '/').replaceAll('~0', '~')]), root);
  }
  return part;
}

const statesItsType = (part: Part) => 'type' in part || 'const' in part || 'enum' in part;
const optionsOf = (part: Part) => listOf(part.anyOf ?? part.oneOf);
const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);
const isPart = (value: unknown): value is Part => typeof value === 'object' && value !== null;
const partOf = (value: unknown): Part => (isPart(value) ? value : {});
