import { expect, test } from 'vitest';
import { isAmendsError, isExpected, messageOf } from '../../src/errors.js';
import { errorInfo } from '../../src/values/error-info.js';
import { hostileValues } from '../support/hostile.js';

test('an error keeps its plain fields and its cause, and loses nested objects', () => {
  const error = Object.assign(new RangeError('Too far.', { cause: 'tired' }), {
    code: 'E_FAR',
    status: 400,
    retry: false,
    step: 'not mine to say',
    request: { headers: { authorization: 'secret' } },
  });
  expect(errorInfo(error)).toStrictEqual({
    name: 'RangeError',
    message: 'Too far.',
    stack: error.stack,
    cause: { name: 'Error', message: 'tired' },
    code: 'E_FAR',
    status: 400,
    retry: false,
  });
});

test.for([
  ['text', 'text'],
  [undefined, 'undefined'],
  [Symbol('odd'), 'Symbol(odd)'],
  [Object.create(null), 'An object with no message was thrown.'],
  [Object.defineProperty({}, 'message', { get: () => JSON.parse('') }), 'The thrown value could not be read.'],
])('anything can be thrown (%#)', ([thrown, message]) => {
  expect(errorInfo(thrown)).toEqual({ name: 'Error', message });
});

test('a huge error that is its own cause stays small', () => {
  const error = new Error('x'.repeat(1e6));
  error.cause = error;
  expect(JSON.stringify(errorInfo(error)).length).toBeLessThan(200_000);
});

test('an AggregateError keeps its first members, and counts the rest', () => {
  const inner = new AggregateError([Object.assign(new Error('refused'), { port: 1 }), 'gone']);
  const info = errorInfo(new AggregateError([inner, ...Array(14).fill('down')], 'All failed'));
  expect(info).toMatchObject({ name: 'AggregateError', message: 'All failed', errors: { length: 10 }, moreErrors: 5 });
  expect(info.errors[0]).toMatchObject({
    message: 'refused; gone',
    errors: [{ message: 'refused', port: 1 }, { message: 'gone' }],
  });
  expect(messageOf(new AggregateError([1, 2, 3, 4, 5], 'All failed'))).toBe('All failed (1; 2; 3; and 2 more)');
});

test('a suppressed error keeps both of its errors, and a count in "errors" stays a field', () => {
  const pair = { name: 'SuppressedError', error: new Error('closing'), suppressed: new Error('working') };
  expect(errorInfo(Object.assign(new Error(), pair)).errors).toMatchObject([
    { message: 'closing' },
    { message: 'working' },
  ]);
  expect(errorInfo(Object.assign(new Error(), { errors: 3 })).errors).toBe(3);
});

test('getters count, also inherited ones, and one that throws loses only its own field', () => {
  class Declined extends Error {
    get declineCode() {
      return 'no_funds';
    }
  }
  const error = new (class extends Declined {})('No.');
  Object.defineProperty(error, 'broken', { enumerable: true, get: () => JSON.parse('') });
  Object.defineProperty(error, 'retryable', { get: () => false });
  expect(errorInfo(error)).toEqual({
    name: 'Error',
    message: 'No.',
    stack: error.stack,
    declineCode: 'no_funds',
    retryable: false,
  });
  expect(errorInfo(new DOMException('Late.', 'TimeoutError'))).toMatchObject({ name: 'TimeoutError', code: 23 });
  expect(errorInfo(new Response(null, { status: 502 }))).toMatchObject({ status: 502 });
});

test('neither a getter nor a member gives away the request', () => {
  const request = { url: 'https://ada:SECRET@bank.test', headers: { authorization: 'SECRET' } };
  class HttpError extends Error {
    request = request;
    errors = [{ message: 'Bad card.', code: 'card', value: 'SECRET' }, Object.assign(new Error(), { request })];
    cause = new URL(request.url);
    get url() {
      return request.url;
    }
    get authorization() {
      return request.headers.authorization;
    }
  }
  const info = errorInfo(new HttpError());
  expect(info.errors[0]).toEqual({ name: 'Error', message: 'Bad card.', code: 'card' });
  expect(JSON.stringify(info)).not.toContain('SECRET');
});

test('an endless tree of huge errors stays small', () => {
  const huge = 'x'.repeat(100_000);
  const fields = Object.fromEntries(Array.from({ length: 50 }, (_, at) => [at === 0 ? huge : `f${at}`, huge]));
  const grow = () =>
    Object.defineProperties(Object.assign(new Error(huge), fields, { name: huge }), {
      cause: { get: grow },
      errors: { get: () => Array.from({ length: 12 }, grow) },
    });
  expect(JSON.stringify(errorInfo(grow())).length).toBeLessThan(90_000);
});

test.for(Object.keys(hostileValues))('%s can be described', (kind) => {
  const value = hostileValues[kind]();
  expect(JSON.parse(JSON.stringify(errorInfo(value)))).toMatchObject({
    name: expect.any(String),
    message: expect.any(String),
  });
  expect(messageOf(value)).toEqual(expect.any(String));
  expect([isAmendsError(value), isExpected(value)]).toEqual([false, false]);
});
