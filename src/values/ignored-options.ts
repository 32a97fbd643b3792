import { didYouMean } from './did-you-mean.js';

/**
 * A warning for each of these options that `owner` does not take. It is for calls that a release let pass and where
 * ignoring is safe, since programs that make them must keep working. Everywhere else an unknown option is refused.
 * `hints` says what to do in place of a likely one.
 */
export function ignoredOptions(
  options: unknown,
  known: readonly string[],
  owner: string,
  hints: Readonly<Record<string, string>> = {},
): string[] {
  if (options === undefined || options === null) return [];
  const takes = known.length === 0 ? 'It takes none.' : `It takes ${known.join(', ')}.`;
  if (!isPlainObject(options)) {
    // A function without options is often a callback, and is then given an event or an index that means nothing.
    const mayHoldOptions = typeof options === 'object' && known.some((name) => name in options);
    if (known.length === 0 || mayHoldOptions) return [];
    return [`What ${owner} was given is not an object of options, and is ignored. ${takes}`];
  }
  return strayOptions(options, known).map((name) => {
    const hint = Object.hasOwn(hints, name) ? ` ${hints[name] ?? ''}` : didYouMean(name, known);
    return `"${name}" is not an option of ${owner}, and is ignored. ${takes}${hint}`;
  });
}

/** The names in an object of options that are not known, and have a value. */
export function strayOptions(options: unknown, known: readonly string[]): string[] {
  if (!isPlainObject(options)) return [];
  return Object.keys(options).filter((name) => !known.includes(name) && options[name] !== undefined);
}

/** By the depth of its prototype, which also holds for an object from another realm, such as a test runner's. */
function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
