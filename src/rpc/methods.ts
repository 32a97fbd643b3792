import { checkId, checkKeys, checkSignalId } from '../api/options.js';
import type { ListOptions, RunDescription, RunResult } from '../api/types.js';
import { AmendsError, isAmendsError } from '../errors.js';
import { checkTrace } from '../observability/trace.js';
import { checkToken } from '../plan/pending.js';
import { decodeGiven, StillEncoded } from '../values/given.js';
import { askQueries, isQuestion, queriesThrough, type Queries, type RunReport } from './queries.js';
import type { Service, StartRequest } from './service.js';
import { mapDescription, mapReport, mapResult, mapView, withReleasedStates, type MapValue } from './answers.js';

/** The service as it travels, where all the queries are one method, which released clients know as `survey`. */
interface Calls extends Omit<Service, 'queries'> {
  survey: (argument: { question: keyof Queries; about: unknown }) => Promise<unknown>;
}

export type MethodName = keyof Calls;

/**
 * How long an answer may rightly take.
 *
 * - `short`: it comes as soon as the disk allows, or after some seconds at most.
 * - `long`: it takes any time, so silence means nothing, but the call fails if no coordinator is up.
 * - `unlimited`: the call also waits for the next coordinator.
 */
export type Wait = 'short' | 'long' | 'unlimited';

interface Method<Argument = never, Abortable = boolean> {
  readonly wait: Wait;
  /**
   * Whether a leader must first confirm that it still leads. An answer from memory is out of date if a successor has
   * been at work. One that is a fact of the log holds whoever leads by the time it is told.
   */
  readonly confirmLead: boolean;
  /** Whether it takes an `AbortSignal` after its argument. */
  readonly abortable: Abortable;
  /** Passes users' values through `send`. Without it, the argument travels as it is. */
  encode?(argument: Argument, send: (value: unknown, what: string) => unknown): object;
  /** What the argument asks for that a coordinator of the first release would pass over in silence. */
  newInRequest?(argument: Argument): string | undefined;
  /** Checks what has arrived, which anybody may have sent, and makes the argument of it. */
  decode(sent: unknown, textOf: TextOf): unknown;
  /** Copies an answer, with `map` applied to each of a user's values in it. Those travel as they are stored. */
  mapValues?(answer: never, map: MapValue, argument: Argument): unknown;
  /** Rewrites what a client of the first release would fail on. */
  forFirstRelease?(answer: never): unknown;
  /** Make plain data of a common answer, which is quicker to send, and the answer of that again. */
  compact?(answer: never): unknown;
  expand?(sent: never): unknown;
}

/** The stored form of a value, from what `send` gave for it. */
type TextOf = (sent: unknown) => unknown;

type CompactResult = Omit<RunResult, 'startedAt' | 'endedAt'> & { startedAt: number; endedAt: number };

/** A method takes one argument, and perhaps a signal. No row fits any other. */
type Row<Given> = Given extends [infer Argument, (AbortSignal | undefined)?]
  ? Method<Argument, Given extends [unknown] ? false : true> & { decode(sent: unknown, textOf: TextOf): Argument }
  : never;

type Rows = { readonly [Name in MethodName]: Row<Parameters<Calls[Name]>> };

/** Most methods are like this. */
const usual = { wait: 'short', confirmLead: true, abortable: false } as const;

/**
 * One row for each method of `Service`, from which the client, the server and a standby all work. Released clients
 * send these names and these forms, so a row may learn to take more, but never less.
 */
export const METHODS: Readonly<Record<MethodName, Method>> = {
  start: {
    ...usual,
    confirmLead: false,
    encode: (start, send) => ({ ...start, input: send(start.input, `The input of workflow "${start.workflow}"`) }),
    newInRequest: ({ at }) => (at === undefined ? undefined : '"at"'),
    decode: startRequestOf,
  },
  result: {
    wait: 'unlimited',
    confirmLead: false,
    abortable: true,
    decode: checkId,
    mapValues: mapResult,
    compact: (result: RunResult) => ({ ...result, startedAt: +result.startedAt, endedAt: +result.endedAt }),
    expand: (sent: CompactResult) => ({
      ...sent,
      startedAt: new Date(sent.startedAt),
      endedAt: new Date(sent.endedAt),
    }),
  },
  status: { ...usual, decode: checkId },
  view: { ...usual, decode: checkId, mapValues: mapView, forFirstRelease: withReleasedStates },
  describe: { ...usual, decode: checkId, mapValues: mapDescription },
  outputOf: {
    wait: 'unlimited',
    confirmLead: false,
    abortable: true,
    decode: (sent) => ({ ...textFields(sent, 'id', 'step'), ...(fieldsOf(sent).hide === true && { hide: true }) }),
    mapValues: ({ output }: { output: unknown }, map) => ({ output: map(output) }),
  },
  // It waits for a pivot that is executing.
  cancel: { ...usual, wait: 'long', decode: checkId },
  signal: {
    ...usual,
    encode: (signal, send) => ({ ...signal, payload: send(signal.payload, `The payload of signal "${signal.name}"`) }),
    newInRequest: ({ options }) => options && 'the options of signal()',
    decode(sent, textOf) {
      const request = textFields(withText(sent, 'payload', textOf), 'id', 'token', 'name', 'payload');
      const { options } = fieldsOf(sent);
      return {
        ...request,
        payload: decodeGiven(request.payload),
        ...(options !== undefined && { options: { id: checkSignalId(fieldsOf(options).id) } }),
      };
    },
  },
  complete: {
    ...usual,
    encode({ token, refused, output, isJson, unsendable }, send) {
      if (refused !== undefined || unsendable !== undefined) return { token, refused, unsendable };
      try {
        return { token, output: send(output, 'it'), isJson };
      } catch (error) {
        // The effect has happened all the same, and its step must hear of that.
        if (isAmendsError(error, 'InvalidInputError')) return { token, unsendable: error.message.replace(/^it /, '') };
        throw error;
      }
    },
    decode(sent, textOf) {
      const { token, refused, isJson, unsendable } = fieldsOf(sent);
      checkToken(token, 'A token');
      if (typeof refused === 'string') return { token, refused };
      if (typeof unsendable === 'string') return { token, unsendable };
      const { output } = textFields(withText(sent, 'output', textOf), 'output');
      return { token, output: decodeGiven(output), ...(isJson === true && { isJson }) };
    },
  },
  retry: { ...usual, decode: (sent) => textFields(sent, 'id', 'token') },
  resolve: {
    ...usual,
    encode: (request, send) => ({ ...request, output: send(request.output, `The output of "${request.step}"`) }),
    decode(sent, textOf) {
      const request = textFields(withText(sent, 'output', textOf), 'id', 'token', 'step', 'output');
      const { refused } = fieldsOf(sent);
      return {
        ...request,
        output: decodeGiven(request.output),
        refused: typeof refused === 'string' ? refused : undefined,
      };
    },
  },
  undo: { ...usual, decode: checkId },
  list: { ...usual, encode: (options) => ({ ...options }), decode: (sent) => ({ ...(sent as ListOptions) }) },
  expiredKeys: { ...usual, decode: checkKeys },
  survey: {
    ...usual,
    decode(sent) {
      const { question, about } = fieldsOf(sent);
      if (!isQuestion(question)) throw unknownRequest(question);
      return { question, about };
    },
    mapValues(answer: RunReport & RunDescription, map, { question }) {
      if (question === 'report') return mapReport(answer, map);
      return question === 'describe' ? mapDescription(answer, map) : answer;
    },
  },
} satisfies Rows;

/** One use of a method. */
export interface Invocation {
  readonly method: MethodName;
  readonly argument: unknown;
  readonly signal?: AbortSignal;
}

/** A service that hands every use of it to one function. */
export function serviceThrough(handle: (invocation: Invocation) => Promise<unknown>): Service {
  const entries = (Object.keys(METHODS) as MethodName[]).map((method) => [
    method,
    (argument: unknown, signal?: AbortSignal) =>
      handle({ method, argument, signal: METHODS[method].abortable ? signal : undefined }),
  ]);
  const { survey, ...calls } = Object.fromEntries(entries) as Calls;
  return { ...calls, queries: queriesThrough((question, about) => survey({ question, about })) };
}

/** The reverse of `serviceThrough`. */
export function invoke(service: Service, { method, argument, signal }: Invocation): Promise<unknown> {
  if (method === 'survey') {
    const { question, about } = argument as Parameters<Calls['survey']>[0];
    return askQueries(service.queries, question, about);
  }
  const methods: Record<typeof method, (argument: never, signal?: AbortSignal) => Promise<unknown>> = service;
  return METHODS[method].abortable ? methods[method](argument as never, signal) : methods[method](argument as never);
}

export function checkMethod(name: unknown): MethodName {
  if (typeof name === 'string' && Object.hasOwn(METHODS, name)) return name as MethodName;
  throw unknownRequest(name);
}

function unknownRequest(name: unknown): AmendsError {
  const message = `The coordinator does not know the request "${String(name)}". Upgrade it.`;
  return new AmendsError('InvalidOptionError', message);
}

function withText(sent: unknown, field: string, textOf: TextOf): Record<string, unknown> {
  const fields = fieldsOf(sent);
  fields[field] = textOf(fields[field]);
  return fields;
}

function startRequestOf(sent: unknown, textOf: TextOf): StartRequest {
  const { workflow, version, id, input, at, trace } = withText(sent, 'input', textOf);
  if (
    typeof workflow !== 'string' ||
    typeof input !== 'string' ||
    (version !== undefined && typeof version !== 'number') ||
    (at !== undefined && (typeof at !== 'number' || Number.isNaN(+new Date(at))))
  ) {
    throw new AmendsError('InvalidOptionError', 'The request to start a run is malformed.');
  }
  return {
    workflow,
    version,
    id: id === undefined ? undefined : checkId(id),
    input: new StillEncoded(input),
    ...(at !== undefined && { at }),
    trace: checkTrace(trace),
  };
}

function textFields<Field extends string>(sent: unknown, ...fields: Field[]): Record<Field, string> {
  const given = fieldsOf(sent);
  if (fields.some((field) => typeof given[field] !== 'string'))
    throw new AmendsError('InvalidOptionError', 'The request is malformed.');
  return Object.fromEntries(fields.map((field) => [field, given[field]])) as Record<Field, string>;
}

function fieldsOf(sent: unknown): Record<string, unknown> {
  return { ...(sent as Record<string, unknown>) };
}
