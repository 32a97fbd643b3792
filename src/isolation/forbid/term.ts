import { describeValue, invalidPlan } from '../../plan/node.js';
import type { DomainAccessSet } from '../port.js';
import { choice, compile, one, repeat, series, type Automaton, type Pattern } from './pattern.js';
import { errorAt, Tokens, type Token } from './tokens.js';

/** One run on a cycle, and the steps at which the cycle enters and leaves it. No name means any. */
export interface Element {
  workflow(name: string): boolean;
  readonly steps: 'one' | 'two' | 'any';
  readonly entry?: string;
  readonly exit?: string;
  /** What it names, to be looked up when the engine opens. */
  readonly mentions: readonly { workflow: Token; steps: readonly Token[] }[];
}

export type Term = Automaton<Element>;

const ANY = one<Element>({ workflow: () => true, steps: 'any', mentions: [] });
const MAX_TERM_CHARS = 2000;

export function parseTerm(text: unknown, withUndos: boolean): Term {
  if (typeof text !== 'string') throw invalidPlan(`A term of forbid() must be text, but it is ${describeValue(text)}.`);
  if (text.length > MAX_TERM_CHARS) throw invalidPlan('A term of forbid() is longer than 2,000 characters.');
  const tokens = new Tokens(text);
  const pattern = preset(tokens, withUndos) ?? cycle(tokens, withUndos);
  if (tokens.next.text === '|') throw errorAt(tokens.next, 'a term starts with one element, so give each its own term');
  if (tokens.next.type !== 'end') throw tokens.unexpected('the end of the term');
  return compile(pattern);
}

export function checkNames(terms: readonly Term[], accessSets: readonly DomainAccessSet[]): void {
  const list = (names: readonly string[]) => [...new Set(names)].map((name) => `"${name}"`).join(', ');
  for (const { workflow, steps } of terms.flatMap(({ elements }) => elements.flatMap(({ mentions }) => mentions))) {
    const meant = accessSets.filter((accessSet) => isWild(workflow) || accessSet.workflow === workflow.text);
    if (meant.length === 0) {
      const known = list(accessSets.map((accessSet) => accessSet.workflow));
      throw errorAt(workflow, `no workflow "${workflow.text}" has a step in this domain. Those that do are ${known}`);
    }
    const known = meant.flatMap((accessSet) => accessSet.steps.map(({ step }) => step));
    const stray = steps.find((step) => !isWild(step) && !known.includes(step.text));
    const owner = isWild(workflow) ? 'the workflows have' : `"${workflow.text}" has`;
    if (stray) throw errorAt(stray, `${owner} no step "${stray.text}" in this domain, only ${list(known)}`);
  }
}

function preset(tokens: Tokens, withUndos: boolean): Pattern<Element> | undefined {
  const at = tokens.next;
  if (tokens.skip('serializable')) return series(ANY, repeat(ANY, '+'));
  if (!['isolate', 'compatible', 'noDoubleCount'].some((name) => tokens.skip(name))) return undefined;
  tokens.expect('(');
  const names = [tokens.name('the name of a workflow')];
  while (tokens.skip(',')) names.push(tokens.name('a name'));
  tokens.expect(')');

  if (at.text !== 'noDoubleCount') {
    const named = (name: string) => names.some((token) => isWild(token) || token.text === name);
    const workflow = (name: string) => named(name) === (at.text === 'isolate');
    const mentions = names.map((token) => ({ workflow: token, steps: [] }));
    return series(one<Element>({ workflow, steps: 'any', mentions }), repeat(ANY, '+'));
  }
  const [lister, mover, take = { ...at, text: 'take' }, put = { ...at, text: 'put' }] = names;
  if (!lister || !mover || (names.length !== 2 && names.length !== 4)) {
    throw errorAt(
      at,
      'it takes the workflow that lists and the one that moves, and then perhaps the two steps of that',
    );
  }
  const wild = { token: { ...at, text: '_' }, undo: false };
  const move = (undo: boolean, ...steps: Token[]) => elementOf(mover, ...steps.map((token) => ({ token, undo })));
  const moves = withUndos ? choice(move(false, take, put), move(true, put, take)) : move(false, take, put);
  return series(elementOf(lister, wild, wild), repeat(moves, '+'));
}

function cycle(tokens: Tokens, withUndos: boolean): Pattern<Element> {
  const step = (): StepName => {
    const at = tokens.next;
    const undo = tokens.skip('~');
    if (undo && !withUndos) throw errorAt(at, 'compensations count as steps only with { undo: true }');
    const token = tokens.name('the name of a step, or _,');
    if (undo && isWild(token)) throw errorAt(token, 'a compensation must be named');
    return { token, undo };
  };
  const element = (): Pattern<Element> => {
    if (tokens.skip('any')) return ANY;
    const workflow = tokens.name('an element, such as W(in,out), W(step) or any,');
    tokens.expect('(');
    const steps = [step(), ...(tokens.skip(',') ? [step()] : [])];
    tokens.expect(')');
    return elementOf(workflow, ...steps);
  };
  const item = (): Pattern<Element> => {
    let pattern = tokens.skip('(') ? group() : element();
    for (let sign; (sign = (['*', '+', '?'] as const).find((each) => tokens.skip(each)));)
      pattern = repeat(pattern, sign);
    return pattern;
  };
  const items = (): Pattern<Element> => {
    let pattern = item();
    while (tokens.next.type !== 'end' && !(tokens.next.type === 'sign' && '|)'.includes(tokens.next.text))) {
      pattern = series(pattern, item());
    }
    return pattern;
  };
  const group = (): Pattern<Element> => {
    let pattern = items();
    while (tokens.skip('|')) pattern = choice(pattern, items());
    tokens.expect(')');
    return pattern;
  };

  const head = element();
  if (tokens.next.type === 'end') throw errorAt(tokens.next, 'a cycle needs a second element, such as any+');
  if (tokens.next.type === 'sign' && tokens.next.text !== '(') {
    throw errorAt(tokens.next, 'a term starts with one element, which cannot be repeated, left out or one of several');
  }
  return series(head, items());
}

interface StepName {
  token: Token;
  undo: boolean;
}

function elementOf(workflow: Token, ...steps: StepName[]): Pattern<Element> {
  const [entry, exit] = steps.map(({ token, undo }) => (isWild(token) ? undefined : `${undo ? '~' : ''}${token.text}`));
  return one({
    workflow: (name) => isWild(workflow) || name === workflow.text,
    steps: steps.length === 1 ? 'one' : 'two',
    entry,
    exit,
    mentions: [{ workflow, steps: steps.map(({ token }) => token) }],
  });
}

function isWild({ type, text }: Token): boolean {
  return type === 'word' && text === '_';
}
