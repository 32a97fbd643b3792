import { z, type ZodType } from 'zod/v4';
import { plainJsonInTurns } from './json/plain.js';
import type { Service } from '../rpc/service.js';
import type { Access } from './guard.js';
import { Problem, type ProblemStatus } from './problem.js';

const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

export interface Call<Query = unknown, Body = unknown> {
  service: Service;
  request: Request;
  /** The run that the path names, if it names one. */
  id: string;
  query: Query;
  body: Body;
  /** What the caller's token allows. */
  access: Access;
}

/** One route, with the schemas that both check its requests and describe it. A POST takes the full token. */
export interface Route<Query = unknown, Body = unknown> {
  method: 'GET' | 'POST';
  path: string;
  /** Its `operationId` in the OpenAPI document. A route without one serves only the console's own pages. */
  name?: string;
  summary: string;
  query?: z.ZodObject & ZodType<Query>;
  body?: ZodType<Body>;
  answer?: { status: 200 | 201; schema: ZodType; type?: string };
  problems?: ProblemStatus[];
  /** It takes an `Idempotency-Key`. */
  repeatable?: true;
  handle(call: Call<Query, Body>): Promise<Response> | Response;
}

export function route<Query = unknown, Body = unknown>(definition: Route<Query, Body>): Route {
  return definition;
}

export async function json(value: unknown, { status = 200, headers = {} } = {}): Promise<Response> {
  return new Response(await plainJsonInTurns(value, MAX_ANSWER_BYTES, 'The answer'), {
    status,
    headers: { 'content-type': 'application/json', ...headers },
  });
}

export function checked<Value>(schema: ZodType<Value>, value: unknown, what: string): Value {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const issues = result.error.issues.slice(0, 5).map(({ path, message }) => {
    return path.length > 0 ? `"${path.map(String).join('.')}": ${message}` : message;
  });
  throw new Problem(400, `${what} is not valid. ${issues.join('. ')}.`);
}
