import { parse, stringify } from 'devalue';
import { checkId, checkKeys } from '../api/options.js';
import type { ListOptions } from '../api/types.js';
import { AmendsError, errorNames, messageOf, type ErrorName } from '../errors.js';
import { checkTrace } from '../telemetry/trace.js';
import { decode } from '../values/encoding.js';
import { encodeGiven } from '../values/given.js';
import type { Service, StartRequest } from './service.js';
import { askSurvey, isQuestion, surveyThrough } from './survey.js';

// A service as text, for any way of carrying it between processes. Values keep their types.

type Method = keyof Service;
type Answer = { value: unknown } | { error: { name: string; message: string } };

export function forward(
  send: (request: string, call: { method: Method; signal?: AbortSignal }) => Promise<string>,
): Service {
  const call = async <Value>(method: Method, argument: unknown, signal?: AbortSignal): Promise<Value> => {
    const answer = parse(await send(stringify({ method, argument }), { method, signal })) as Answer;
    if ('value' in answer) return answer.value as Value;
    const { name, message } = answer.error;
    const known = errorNames.find((errorName) => errorName === name);
    throw known ? new AmendsError(known, message) : Object.assign(new Error(message), { name });
  };
  return {
    start: async (request) =>
      call('start', { ...request, input: encodeGiven(request.input, `The input of workflow "${request.workflow}"`) }),
    signal: async (request) =>
      call('signal', { ...request, payload: encodeGiven(request.payload, `The payload of signal "${request.name}"`) }),
    resolve: async (request) =>
      call('resolve', { ...request, output: encodeGiven(request.output, `The output of "${request.step}"`) }),
    retry: (request) => call('retry', request),
    undo: (id) => call('undo', id),
    result: (id, signal) => call('result', id, signal),
    status: (id) => call('status', id),
    view: (id) => call('view', id),
    cancel: (id) => call('cancel', id),
    list: (options) => call('list', { ...options }),
    expiredKeys: (keys) => call('expiredKeys', keys),
    survey: surveyThrough((question, about) => call('survey', { question, about })),
  };
}

/** Answers one request. It never rejects: an error is an answer. */
export async function serve(service: Service, request: string, signal: AbortSignal): Promise<string> {
  try {
    const { method, argument } = parse(request) as { method: unknown; argument: unknown };
    return stringify({ value: await invoke(service, method, argument, signal) } satisfies Answer);
  } catch (error) {
    const name = error instanceof Error ? error.name : 'Error';
    return stringify({ error: { name, message: messageOf(error) } } satisfies Answer);
  }
}

/** Whether an answer says only that this coordinator is going away, so that the next should be asked. */
export function isGoodbye(answer: string): boolean {
  return isError(answer, 'ClosedError');
}

export function isError(answer: string, name: ErrorName): boolean {
  if (answer.length > 1000 || !answer.includes(name)) return false;
  const parsed = parse(answer) as Answer;
  return 'error' in parsed && parsed.error.name === name;
}

function invoke(service: Service, method: unknown, argument: unknown, signal: AbortSignal): Promise<unknown> {
  switch (method) {
    case 'start':
      return service.start(startRequestOf(argument));
    case 'result':
      return service.result(checkId(argument), signal);
    case 'status':
    case 'view':
    case 'cancel':
    case 'undo':
      return service[method](checkId(argument));
    case 'retry':
      return service.retry(texts(argument, 'id', 'token'));
    case 'signal': {
      const request = texts(argument, 'id', 'token', 'name', 'payload');
      return service.signal({ ...request, payload: decode(request.payload) });
    }
    case 'resolve': {
      const request = texts(argument, 'id', 'token', 'step', 'output');
      const { refused } = argument as { refused?: unknown };
      return service.resolve({
        ...request,
        output: decode(request.output),
        refused: typeof refused === 'string' ? refused : undefined,
      });
    }
    case 'list':
      return service.list({ ...(argument as ListOptions) });
    case 'expiredKeys':
      return service.expiredKeys(checkKeys(argument));
    case 'survey': {
      const { question, about } = { ...(argument as Record<string, unknown>) };
      if (!isQuestion(question)) throw unknownRequest(question);
      return askSurvey(service.survey, question, about);
    }
    default:
      throw unknownRequest(method);
  }
}

function unknownRequest(name: unknown): AmendsError {
  return new AmendsError(
    'InvalidOptionError',
    `The coordinator does not know the request "${String(name)}". Upgrade it.`,
  );
}

function startRequestOf(argument: unknown): StartRequest {
  const { workflow, version, id, input, trace } = { ...(argument as Record<string, unknown>) };
  if (
    typeof workflow !== 'string' ||
    typeof input !== 'string' ||
    (version !== undefined && typeof version !== 'number')
  ) {
    throw new AmendsError('InvalidOptionError', 'The request to start a run is malformed.');
  }
  return {
    workflow,
    version,
    id: id === undefined ? undefined : checkId(id),
    input: decode(input),
    trace: checkTrace(trace),
  };
}

/** The fields of a request, each of which must be text. */
function texts<Field extends string>(argument: unknown, ...fields: Field[]): Record<Field, string> {
  const given = { ...(argument as Record<string, unknown>) };
  if (fields.some((field) => typeof given[field] !== 'string'))
    throw new AmendsError('InvalidOptionError', 'The request is malformed.');
  return Object.fromEntries(fields.map((field) => [field, given[field]])) as Record<Field, string>;
}
