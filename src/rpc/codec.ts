// Requests and answers as one line of text, which is the same on every carrier. Values keep their types.

import { parse, stringify } from 'devalue';
import { AmendsError, errorNames, messageOf } from '../errors.js';
import { checkMethod, METHODS, type Invocation } from './methods.js';

type Answer = { value: unknown } | { error: { name: string; message: string } };

export function encodeRequest({ method, argument }: Invocation): string {
  const row = METHODS[method];
  return stringify({ method, argument: row.encode ? row.encode(argument as never) : argument });
}

export function decodeRequest(request: string): Invocation {
  const sent = parse(request) as { method: unknown; argument: unknown };
  const method = checkMethod(sent.method);
  return { method, argument: METHODS[method].decode(sent.argument) };
}

export function encodeValue(value: unknown): string {
  return stringify({ value } satisfies Answer);
}

export function encodeError(error: unknown): string {
  const name = error instanceof Error ? error.name : 'Error';
  return stringify({ error: { name, message: messageOf(error) } } satisfies Answer);
}

/** Returns the value, or throws the error. */
export function decodeAnswer(text: string): unknown {
  const answer = parse(text) as Answer;
  if ('value' in answer) return answer.value;
  const { name, message } = answer.error;
  const known = errorNames.find((errorName) => errorName === name);
  throw known ? new AmendsError(known, message) : Object.assign(new Error(message), { name });
}
