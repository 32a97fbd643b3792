import { messageOf, type ErrorName } from '../errors.js';

const TITLES = {
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not Found',
  405: 'Method Not Allowed',
  409: 'Conflict',
  413: 'Content Too Large',
  415: 'Unsupported Media Type',
  422: 'Unprocessable Content',
  429: 'Too Many Requests',
  500: 'Internal Server Error',
  503: 'Service Unavailable',
};

export type ProblemStatus = keyof typeof TITLES;

/** Any other error is the server's own fault. */
const STATUSES: Partial<Record<string, ProblemStatus>> = {
  InvalidOptionError: 400,
  InvalidInputError: 422,
  UnknownWorkflowError: 404,
  RunNotFoundError: 404,
  RunConflictError: 409,
  RunStateError: 409,
  OverloadedError: 429,
  TooLargeError: 422,
  UnavailableError: 503,
  ClosedError: 503,
} satisfies Partial<Record<ErrorName, ProblemStatus>>;

/** A request that is refused before it reaches the engine. */
export class Problem extends Error {
  override readonly name: string;

  constructor(
    readonly status: ProblemStatus,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
    this.name = `${TITLES[status].replaceAll(' ', '')}Error`;
  }
}

export function titleOf(status: ProblemStatus): string {
  return TITLES[status];
}

/** An error in the form of RFC 9457. `code` is the name that the library gives the same error. */
export function problemResponse(error: unknown): Response {
  const code = error instanceof Error ? error.name : 'Error';
  const status = error instanceof Problem ? error.status : (STATUSES[code] ?? 500);
  const body = { type: 'about:blank', title: TITLES[status], status, detail: messageOf(error), code };
  const headers = {
    'content-type': 'application/problem+json',
    ...((status === 503 || status === 429) && { 'retry-after': '1' }),
    ...(error instanceof Problem && error.headers),
  };
  return new Response(JSON.stringify(body), { status, headers });
}
