import { NO_TYPES, type Types, type ValueType } from '../values/classes.js';
import type { Definition } from './definition.js';
import { checkOptions, describeValue, invalidPlan } from './node.js';

/** A workflow's own types, and those of its children, whose outputs it reads. */
export function typesOf(given: unknown, workflow: string, children: readonly Definition[]): Types {
  const types = new Map(ownTypes(given, workflow));
  for (const child of children) {
    for (const [name, type] of child.values.types) {
      if (!types.has(name)) types.set(name, type);
      if (types.get(name)?.class.prototype === type.class.prototype) continue;
      throw invalidPlan(
        `The type "${name}" is one class in workflow "${child.name}", and another in "${workflow}" or in a second ` +
          'child of it. Rename one of them.',
      );
    }
  }
  return types.size > 0 ? types : NO_TYPES;
}

function ownTypes(given: unknown, workflow: string): [string, ValueType][] {
  if (given === undefined) return [];
  if (typeof given !== 'object' || given === null || Symbol.iterator in given) {
    throw invalidPlan(
      `"types" of workflow "${workflow}" must be an object such as { Decimal: { class, encode, decode } }, but it is ${describeValue(given)}.`,
    );
  }
  return Object.entries(given).map(([name, type]) => [
    name,
    checkType(type, `type "${name}" of workflow "${workflow}"`),
  ]);
}

function checkType(type: unknown, owner: string): ValueType {
  checkOptions(type, ['class', 'encode', 'decode'], `the ${owner}`);
  const members = type as Record<string, unknown>;
  for (const member of ['class', 'encode', 'decode']) {
    if (typeof members[member] === 'function') continue;
    const wanted = member === 'class' ? 'a class' : 'a function';
    throw invalidPlan(`"${member}" of the ${owner} must be ${wanted}, but it is ${describeValue(members[member])}.`);
  }
  const { prototype } = (type as ValueType).class;
  if (typeof prototype !== 'object' || prototype === Object.prototype || prototype === Array.prototype) {
    throw invalidPlan(`"class" of the ${owner} must be a class, and one other than Object and Array.`);
  }
  return type as ValueType;
}
