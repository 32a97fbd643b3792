import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseJson } from '../../src/console/json/parse-json.js';
import { readInput } from '../../src/cli/input/read-input.js';
import { input, moduleWith, sandbox } from './sandbox.js';

function readFile(content: string | Buffer) {
  const { dir, write } = sandbox();
  return readInput(`@${join(dir, write('in.json', content))}`);
}

describe('an input file', () => {
  const text = '{\r\n  "name": "Zoë 🙂"\r\n}\r\n';

  test.each([
    ['UTF-8', Buffer.from(text)],
    ['UTF-8 with a mark', Buffer.from(`\uFEFF${text}`)],
    ['UTF-16LE with a mark', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['UTF-16BE with a mark', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
    ['UTF-16LE', Buffer.from(text, 'utf16le')],
    ['UTF-16BE', Buffer.from(text, 'utf16le').swap16()],
  ])('is read in %s', async (_encoding, bytes) => {
    expect(await readFile(bytes)).toEqual({ name: 'Zoë 🙂' });
  });

  test.each([
    ['in a legacy code page', Buffer.from('{\n"name": "Zoë"}', 'latin1'), 'line 2 is not UTF-8'],
    ['in UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x31, 0, 0, 0]), 'UTF-32'],
    ['cut inside a character', Buffer.from('\uFEFF{}', 'utf16le').subarray(0, 5), 'not valid UTF-16'],
    ['empty', Buffer.from('\uFEFF\r\n'), 'it is empty'],
    ['compressed', gzipSync('{}'), 'gzip'],
    ['too large', Buffer.alloc(16 * 1024 * 1024 + 1, ' '), 'larger than 16 MiB'],
  ])('is refused when it is %s', async (_what, bytes, message) => {
    await expect(readFile(bytes)).rejects.toThrow(message);
  });

  test('is named in the error when it cannot be read', async () => {
    const { dir } = sandbox();
    await expect(readInput(`@${join(dir, 'gone.json')}`)).rejects.toThrow('gone.json: there is no such file');
    await expect(readInput(`@${dir}`)).rejects.toThrow('it is a folder');
    await expect(readInput('order.json')).rejects.toThrow('write --input @order.json');
  });
});

test('JSON that has lost its quotes is blamed on the shell', async () => {
  await expect(readInput('{sku:book}')).rejects.toThrow('Your shell may have removed the double quotes');
});

test('endless standard input is refused without waiting for its end', async () => {
  const start = sandbox().launch(['start', 'order', '--input', '-'], { keepsStdin: true });
  start.child.stdin.write(Buffer.alloc(17 * 1024 * 1024, ' '));
  expect(await start.ended).toMatchObject({ code: 2, stderr: expect.stringContaining('larger than 16 MiB') });
});

test('a date or a bigint that --json prints is read back where the schema has one', { timeout: 60_000 }, async () => {
  const { amends, json, launch, write } = sandbox();
  const source = `const schema = z.object({ at: z.date(), cents: z.bigint() });
export default amends.defineWorkflow({ name: 'a', input: schema, plan: (step) => step.signal('go', { payload: schema }) });`;
  const value = { at: '2030-01-15T08:00:00.000Z', cents: '18446744073709551617' };
  const command = ['run', write('a.ts', moduleWith(source)), '--id', 'a', ...input(value)];
  const first = launch(command);
  await first.prints('waits for its signal');
  await first.stop('SIGKILL');
  const signal = ['signal', 'a', 'go', '--module', 'a.ts', '--payload', JSON.stringify(value)];
  expect((await amends(signal.with(2, 'Go'))).stderr).toContain('Did you mean "go"?');
  expect(await amends(signal)).toMatchObject({ code: 0, stdout: expect.stringContaining('No coordinator is running') });
  expect(await json(command)).toMatchObject({ status: 'committed', output: value });
});

describe('parseJson', () => {
  const parse = (text: string) => parseJson(text, 'in.json');

  test.each([
    ['{\r\n"a": 1,\r\n}', 'line 2, column 7: JSON allows no comma before "}"'],
    ['{\n"a": 1\n"b": 2}', 'line 3, column 1: expected "," or "}"'],
    ['{a: 1}', 'line 1, column 2: expected a key in double quotes, but found a'],
    ["{'a': 1}", 'only straight double quotes'],
    ['{“a”: 1}', 'only straight double quotes'],
    ['// note\n{}', 'line 1, column 1: JSON has no comments'],
    ['```json\n{}\n```', 'line 1, column 1: this is a Markdown fence'],
    ['{"a": True}', 'but found True'],
    ['{"a": 007}', 'but found 007'],
    ['{"a":\u00a01}', 'the invisible character U+00A0'],
    ['{"a": "C:\\Users"}', 'column 10: this backslash starts no escape'],
    ['{"a": "b\n}', 'line 1, column 7: this text has no closing quote'],
    ['"a\tb"', 'must be written as \\t'],
    ['{"a": [1', 'but the text ends'],
    ['{}\n{}', 'line 2, column 1: expected nothing more'],
    ['{"a": 1, "\\u0061": 2}', 'is given twice'],
    ['['.repeat(501), 'nested more than 500 deep'],
  ])('gives the place and the cause for %j', (text, message) => {
    expect(() => parse(text)).toThrow(message);
  });

  test.each(['9007199254740993', '-9007199254740992', '9007199254740993.0', '9.007199254740993e15', '1e999'])(
    'never rounds %s',
    (number) => {
      expect(() => parse(`[${number}]`)).toThrow(`${number} is too large`);
    },
  );

  test('refuses more values than can be stored, before it has built them or read them all', () => {
    expect(() => parse(`[${'{},'.repeat(5_000_000)}`)).toThrow(/column 1\d{6}: there are more values than fit/);
  });

  test('takes the large numbers that lose nothing', () => {
    const text = '[9007199254740991, -9007199254740991, 1e30, 1.50E+300, "9007199254740993"]';
    expect(parse(text)).toEqual([2 ** 53 - 1, 1 - 2 ** 53, 1e30, 1.5e300, '9007199254740993']);
  });

  test('agrees with JSON.parse on what is JSON', () => {
    const pieces = ['{', '}', '[', ']', ',', ':', '"', '"a"', '\\', '\\n', '0', '1', '-', '.', 'e', 'null', ' ', '\n'];
    const soup = fc.array(fc.constantFrom(...pieces), { maxLength: 6 }).map((parts) => parts.join(''));
    const outcome = (read: (text: string) => unknown, text: string, refusal: string) => {
      try {
        return read(text);
      } catch (error) {
        expect(error).toHaveProperty('name', refusal);
        return 'refused';
      }
    };
    fc.assert(
      fc.property(fc.oneof(soup, fc.json({ stringUnit: 'binary' })), (text) => {
        fc.pre(!/\d{16}|e\+?\d\d/.test(text));
        expect(outcome(parse, text, 'InvalidInputError')).toEqual(outcome(JSON.parse, text, 'SyntaxError'));
      }),
      { numRuns: 5000, seed: 1 },
    );
  });
});

test("an instance of one of the workflow's types is given and printed in its plain form", async () => {
  const { json, write } = sandbox();
  const source = `
class Cents { constructor(public count: number) {} }
export default amends.defineWorkflow({
  name: 'double',
  input: z.object({ price: z.instanceof(Cents) }),
  types: { Cents: { class: Cents, encode: ({ count }) => String(count), decode: (text) => new Cents(Number(text)) } },
  plan: (step) => step.read('double', { run: ({ input }) => new Cents(2 * input.price.count) }),
});`;
  const ended = await json(['run', write('double.ts', moduleWith(source)), ...input({ price: '21' })]);
  expect(ended).toMatchObject({ status: 'committed', output: '42' });
});
