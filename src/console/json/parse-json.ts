import { AmendsError } from '../../errors.js';
import { MAX_VALUE_BYTES } from '../../values/limits.js';

const MAX_DEPTH = 500;

const whitespace = /[ \t\r\n]*/y;
// eslint-disable-next-line no-control-regex -- JSON forbids exactly these inside a string
const plainCharacters = /[^"\\\u0000-\u001f]*/y;
const escapeSequence = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y;
const word = /[\p{L}\p{N}_.+-]*/uy;
const number = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

export class JsonError extends AmendsError {
  constructor(
    source: string,
    line: number,
    readonly column: number,
    readonly problem: string,
  ) {
    super('InvalidInputError', `Cannot read ${source} as JSON: line ${line}, column ${column}: ${problem}.`);
  }
}

/**
 * `JSON.parse`, but a fault comes with its line and cause, and what `JSON.parse` would silently change is refused: a
 * whole number that it would round, and a key given twice.
 */
export function parseJson(text: string, source: string): unknown {
  // A mark survives decoding when the shell did the reading, as in --input "$(cat order.json)".
  const json = text.replace(/^\uFEFF+/, '');
  if (json.trim() === '')
    throw new AmendsError('InvalidInputError', `Cannot read ${source}: it is empty. Give a JSON value, such as {}.`);
  new Checker(json, source).document();
  return JSON.parse(json);
}

class Checker {
  private at = 0;
  /** The least that the values so far take once stored, however many of them are alike. */
  private storedBytes = 0;

  constructor(
    private readonly text: string,
    private readonly source: string,
  ) {}

  document(): void {
    this.value(0);
    if (this.peek() !== undefined) this.unexpected('nothing more after the value');
  }

  private value(depth: number): void {
    const next = this.peek();
    this.storedBytes += next === '{' || next === '[' ? 4 : 2;
    // Far more small values than can be stored fit in a text, and would take a gigabyte to build.
    if (this.storedBytes > MAX_VALUE_BYTES) {
      this.fail('there are more values than fit in 2 MiB. Store the data elsewhere and pass a reference to it');
    }
    if (next === '"') this.string();
    else if (next !== '{' && next !== '[') this.literal();
    else if (depth === MAX_DEPTH) this.fail(`values are nested more than ${MAX_DEPTH} deep`);
    else if (next === '[') this.members(']', () => this.value(depth + 1));
    else this.object(depth);
  }

  private object(depth: number): void {
    const keys = new Set<string>();
    this.members('}', () => {
      if (this.peek() !== '"') this.unexpected('a key in double quotes');
      const start = this.at;
      const written = this.string();
      const key = JSON.parse(written) as string;
      if (keys.has(key)) this.fail(`the key ${excerpt(written)} is given twice. Remove one`, start);
      keys.add(key);
      this.storedBytes += key.length + 3;
      if (!this.take(':')) this.unexpected('":" after the key');
      this.value(depth + 1);
    });
  }

  private members(close: string, member: () => void): void {
    this.at++;
    if (this.take(close)) return;
    for (;;) {
      member();
      if (this.take(close)) return;
      if (!this.take(',')) this.unexpected(`"," or "${close}"`);
      const comma = this.at - 1;
      if (this.peek() === close) this.fail(`JSON allows no comma before "${close}". Remove it`, comma);
    }
  }

  private string(): string {
    const start = this.at++;
    do this.match(plainCharacters);
    while (this.match(escapeSequence) !== '');
    const next = this.text[this.at];
    if (next === '\\') this.fail('this backslash starts no escape. Write \\\\ for a backslash');
    if (next === undefined || next === '\n' || next === '\r') this.fail('this text has no closing quote', start);
    if (next !== '"') this.fail(`a control character must be written as ${JSON.stringify(next).slice(1, -1)}`);
    return this.text.slice(start, ++this.at);
  }

  private literal(): void {
    const start = this.at;
    const written = this.match(word);
    if (written === 'true' || written === 'false' || written === 'null') return;
    if (!number.test(written)) {
      this.at = start;
      this.unexpected('a value (text in double quotes, a number, true, false, null, an object or an array)');
    }
    if (!isHeldExactly(written)) {
      const advice = 'Put it in quotes, and read it with z.string() or z.bigint()';
      this.fail(`${excerpt(written)} is too large for a number to hold exactly. ${advice}`, start);
    }
  }

  private peek(): string | undefined {
    this.match(whitespace);
    return this.text[this.at];
  }

  private take(character: string): boolean {
    const found = this.peek() === character;
    if (found) this.at++;
    return found;
  }

  private match(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0] ?? '';
    this.at += found.length;
    return found;
  }

  private unexpected(wanted: string): never {
    const start = this.at;
    const [next] = this.text.slice(start, start + 2);
    if (next === undefined) this.fail(`expected ${wanted}, but the text ends`);
    if (/^(\/[/*]|#)/.test(this.text.slice(start, start + 2))) this.fail('JSON has no comments. Remove this one');
    if (this.text.startsWith('```', start)) this.fail('this is a Markdown fence. Remove its line');
    if (/['‘’“”„]/.test(next)) this.fail(`found ${next}, but JSON takes only straight double quotes (")`);
    const invisible = /[\p{C}\p{Z}]/u.test(next);
    const code = `U+${next.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`;
    const found = invisible ? `the invisible character ${code}` : excerpt(this.match(word) || next);
    this.fail(`expected ${wanted}, but found ${found}`, start);
  }

  private fail(cause: string, at = this.at): never {
    let line = 1;
    let lineStart = 0;
    for (const lineBreak of this.text.slice(0, at).matchAll(/\r\n?|\n/g)) {
      line++;
      lineStart = lineBreak.index + lineBreak[0].length;
    }
    throw new JsonError(this.source, line, at - lineStart + 1, cause);
  }
}

/** Past 2^53, plain digits are taken for an id or an amount. A form like `1e30` passes if it loses no digit. */
function isHeldExactly(written: string): boolean {
  const value = Number(written);
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return true;
  return /e/i.test(written) && significantDigits(written) === significantDigits(value.toExponential());
}

function significantDigits(written: string): string {
  const digits = written.replace(/e.*|\D/gi, '');
  return /[1-9](?:\d*[1-9])?/.exec(digits)?.[0] ?? '';
}

function excerpt(written: string): string {
  return written.length > 40 ? `${written.slice(0, 40)}…` : written;
}
