// Regular expressions over elements, and the automaton of one: a state for each element, with no empty moves.

export type Pattern<Element> =
  | { readonly type: 'one'; readonly element: Element }
  | { readonly type: 'series' | 'choice'; readonly left: Pattern<Element>; readonly right: Pattern<Element> }
  | { readonly type: '*' | '+' | '?'; readonly inner: Pattern<Element> };

/** Each list holds positions in `elements`. */
export interface Automaton<Element> {
  readonly elements: readonly Element[];
  readonly firsts: readonly number[];
  readonly follows: readonly (readonly number[])[];
  readonly lasts: readonly number[];
}

export function one<Element>(element: Element): Pattern<Element> {
  return { type: 'one', element };
}

export function series<Element>(left: Pattern<Element>, right: Pattern<Element>): Pattern<Element> {
  return { type: 'series', left, right };
}

export function choice<Element>(left: Pattern<Element>, right: Pattern<Element>): Pattern<Element> {
  return { type: 'choice', left, right };
}

export function repeat<Element>(inner: Pattern<Element>, type: '*' | '+' | '?'): Pattern<Element> {
  return { type, inner };
}

export function compile<Element>(pattern: Pattern<Element>): Automaton<Element> {
  const elements: Element[] = [];
  const follows: Set<number>[] = [];
  const link = (from: readonly number[], to: readonly number[]) => {
    for (const position of from) for (const next of to) follows[position]?.add(next);
  };
  const walk = (part: Pattern<Element>): { firsts: number[]; lasts: number[]; empty: boolean } => {
    if (part.type === 'one') {
      follows.push(new Set());
      const position = elements.push(part.element) - 1;
      return { firsts: [position], lasts: [position], empty: false };
    }
    if ('inner' in part) {
      const inner = walk(part.inner);
      if (part.type !== '?') link(inner.lasts, inner.firsts);
      return { ...inner, empty: inner.empty || part.type !== '+' };
    }
    const [left, right] = [walk(part.left), walk(part.right)];
    const either = part.type === 'choice';
    if (!either) link(left.lasts, right.firsts);
    return {
      firsts: either || left.empty ? [...left.firsts, ...right.firsts] : left.firsts,
      lasts: either || right.empty ? [...left.lasts, ...right.lasts] : right.lasts,
      empty: either ? left.empty || right.empty : left.empty && right.empty,
    };
  };
  const { firsts, lasts } = walk(pattern);
  return { elements, firsts, lasts, follows: follows.map((indexes) => [...indexes]) };
}
