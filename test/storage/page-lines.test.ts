import { expect, test } from 'vitest';
import { lineOfPage, pageIn } from '../../storage/page-lines.js';

/** No cut may fall inside one of its escapes or characters. */
const AWKWARD = '"\\\0é€😀\\u"]\n,';

test.each([
  ['short', 1],
  ['written in pieces', 200_000],
  ['also parsed in pieces', 1_000_000],
])('a line that is %s is plain JSON, and gives its page back', (_how, times) => {
  const page = [
    ['i"a\\"', ''],
    ['r1', AWKWARD.repeat(times)],
    ['r2', '\\'],
  ];
  const pieces = [...lineOfPage(page)];
  expect(Math.max(...pieces.map(({ length }) => length))).toBeLessThan(3 << 20);
  const line = Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
  const whole = JSON.stringify(page);
  for (const parsed of [JSON.parse(line.toString()), pageIn(line), pageIn(Buffer.from(whole))]) {
    expect(JSON.stringify(parsed) === whole).toBe(true);
  }
  expect(() => pageIn(line.subarray(0, line.length >> 1))).toThrow(SyntaxError);
});
