import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Hider } from '../../src/observability/hider.js';
import { Secrets } from '../../src/observability/secrets.js';

const H = '[hidden]';
const hide = (marks, value, name) => new Hider(marks).learn(value, name).value(value, name);

describe('a mark', () => {
  test('finds its field at any depth, in any case and in any container, and changes nothing in place', () => {
    const make = (card) => ({ card, list: [{ Card: card }], map: new Map([['card', card]]), set: new Set([{ card }]) });
    const value = { ...make('42'), discard: 'x', when: new Date(0), big: 1n, bytes: new Uint8Array(2) };
    expect(hide(['card'], value)).toEqual({ ...value, ...make(H) });
    expect(value).toMatchObject(make('42'));
  });

  test('with dots finds a field only under that parent, and looks through lists', () => {
    const value = { users: [{ id: 1 }], id: 2, deep: { users: { id: 3, pet: { id: 4 } } } };
    expect(hide(['users.id'], value)).toEqual({
      users: [{ id: H }],
      id: 2,
      deep: { users: { id: H, pet: { id: 4 } } },
    });
  });

  test('can name a whole value', () => {
    expect(hide(['token'], 'abc', 'token')).toBe(H);
    expect(hide(['charge.id'], { id: 1 }, 'charge')).toEqual({ id: H });
    expect(hide(['charge.id'], { id: 1 }, 'refund')).toEqual({ id: 1 });
  });

  test('holds for an object that is also reached by a way that is not marked', () => {
    const shared = { id: 1 };
    expect(hide(['user.id'], { pet: shared, user: shared })).toEqual({ pet: { id: 1 }, user: { id: H } });
  });

  test('copes with a value that holds itself, doubles at each level, is very deep or has gaps', () => {
    const loop = { card: '42' };
    loop.self = loop;
    expect(hide(['card'], loop).self.self.card).toBe(H);

    let doubling = { card: '42' };
    for (let level = 0; level < 100; level++) doubling = { [`a${level}`]: doubling, [`b${level}`]: doubling };
    expect(Object.keys(hide(['card', 'some.longer.mark'], doubling))).toEqual(['a99', 'b99']);

    let deep = { card: '42' };
    for (let level = 0; level < 20_000; level++) deep = [deep];
    expect(hide(['card'], deep).flat(Infinity)).toEqual([H]);

    expect(hide(['card'], Object.assign([], { 4_000_000_000: { card: '42' } }))[4_000_000_000]).toEqual({ card: H });
  });

  test('does not undo what a class leaves out of its own JSON', () => {
    class Account {
      name = 'Ada';
      hash = 'never shown';
      toJSON() {
        return { name: this.name, card: '42' };
      }
    }
    expect(hide(['card'], new Account())).toEqual({ name: 'Ada', card: H });
  });
});

describe('what a marked field holds', () => {
  const hider = new Hider(['card', 'name']).learn({ card: { number: '4242-4242', pin: 7391, cvc: '123' } });

  test('is blotted out of other values, unless it is too short to tell', () => {
    const value = {
      note: 'paid by 4242-4242',
      '4242-4242': 7391,
      sum: 173_910,
      url: new URL('http://x/7391'),
      n: '123',
    };
    expect(hider.value(value)).toEqual({ note: `paid by ${H}`, [H]: H, sum: 173_910, url: `http://x/${H}`, n: '123' });
  });

  test("is blotted out of an error and its causes, which keep the error's own name", () => {
    const cause = { name: 'HttpError', message: 'pin 7391, card 5555', card: '5555' };
    expect(hider.error({ name: 'Declined', message: '4242-4242?', stack: 'at 4242-4242', code: 51, cause })).toEqual({
      name: 'Declined',
      message: `${H}?`,
      stack: `at ${H}`,
      code: 51,
      cause: { name: 'HttpError', message: `pin ${H}, card ${H}`, card: H },
    });
  });

  test('leaves exactly the characters that no secret covers, however secrets overlap', () => {
    const text = (minLength, maxLength) => fc.string({ unit: fc.constantFrom('x', 'y'), minLength, maxLength });
    fc.assert(
      fc.property(fc.array(text(4, 7), { maxLength: 4 }), text(0, 40), (all, given) => {
        const secrets = new Secrets();
        for (const secret of all) secrets.add(secret);
        const covers = (secret, at) =>
          Array.from(secret).some((_, back) => at >= back && given.startsWith(secret, at - back));
        const left = Array.from(given).filter((_, at) => !all.some((secret) => covers(secret, at)));
        expect(secrets.blot(given).replaceAll(H, '')).toBe(left.join(''));
      }),
    );
  });
});
