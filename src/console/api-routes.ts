import { createHash, randomUUID } from 'node:crypto';
import { z } from 'zod/v4';
import { checkId, checkSignalId } from '../api/options.js';
import { runStatuses } from '../core/status.js';
import { revive } from './json/revive.js';
import { traceOfRequest } from '../observability/trace.js';
import { checkToken } from '../plan/pending.js';
import { mapDescription, mapReport } from '../rpc/answers.js';
import { opened } from '../rpc/stored.js';
import { parseInstant } from '../time/instant.js';
import { encode, type Packed } from '../values/encoding.js';
import { clip } from '../values/error-info.js';
import { StillStored } from './json/plain.js';
import type { EventStreams } from './events.js';
import { Problem } from './problem.js';
import { json, route, type Call, type Route } from './route.js';
import * as answers from './schemas.js';

const instant = z.iso
  .datetime({ offset: true, error: 'Give an ISO instant, such as 2030-01-15T08:00:00Z' })
  .transform((text) => new Date(text));

const search = z.strictObject({
  status: z.enum(runStatuses).optional(),
  workflow: z.string().optional(),
  search: z.string().max(400).optional().describe('Text that the id holds, in any case.'),
  since: instant.optional().describe('Only runs that started then or later.'),
  until: instant.optional().describe('Only runs that started before then.'),
  limit: z.coerce.number().int().min(1).max(1000).default(100),
  cursor: z
    .string()
    .regex(/^[1-9]\d{0,14}$/, 'Give the "next" of the page before')
    .transform(Number)
    .optional()
    .describe('The "next" of the page before.'),
});

export const start = z.strictObject({
  workflow: z.string(),
  version: z.int().optional().describe('The highest, if absent.'),
  input: z.unknown().optional(),
  id: z.string().optional().describe('The same id with the same input gives the existing run.'),
  at: instant.optional().describe('The run is stored now, and begins then.'),
});

const resolution = z
  .strictObject({
    step: z.string(),
    output: z.unknown().optional().describe('It happened, with this output.'),
    done: z.literal(true).optional().describe('It happened and has no output, or its undo or commit was done by hand.'),
    refused: z.string().min(1).optional().describe('Why it did not happen, and now never can.'),
  })
  .refine(({ step, ...said }) => Object.keys(said).length === 1, 'Give one of "output", "done" and "refused"');

// A token is a user's text, which a path cannot always hold, and which is better kept out of a proxy's log.
const completion = z
  .strictObject({
    token: z.string().describe('What the handler gave to pending().'),
    output: z.unknown().optional().describe('It happened, with this output.'),
    done: z.literal(true).optional().describe('It happened and has no output.'),
    refused: z.string().min(1).optional().describe('Why it did not happen.'),
  })
  .refine(({ token, ...said }) => Object.keys(said).length === 1, 'Give one of "output", "done" and "refused"');

const signal = z.strictObject({
  name: z.string().describe('The name of a signal step, or that of one item or round of it, as "scan[1]".'),
  payload: z.unknown().optional(),
  id: z.string().optional().describe('A run takes each id once. With one, the answer says what became of the signal.'),
});

const nothing = z.strictObject({});

/** The routes that applications may rely on. */
export function apiRoutes(streams: EventStreams): Route[] {
  return [
    route({
      method: 'POST',
      path: '/api/runs',
      name: 'startRun',
      summary: 'Start a run. It is on disk by the time this answers.',
      body: start,
      answer: { status: 201, schema: answers.started },
      problems: [404, 409, 422, 429],
      async handle({ service, request, body: { workflow, version, id: given, input, at: date } }) {
        const at = date && parseInstant(date, '"at"');
        const wanted = given === undefined ? undefined : checkId(given);
        const schema = await service.queries.schema({ workflow, version });
        const trace = traceOfRequest(request.headers);
        const id = await service.start({ workflow, version, id: wanted, input: revive(input, schema), at, trace });
        return json({ id }, { status: 201, headers: { location: `runs/${pathOf(id)}` } });
      },
    }),
    route({
      method: 'GET',
      path: '/api/runs',
      name: 'listRuns',
      summary: 'List runs, newest first.',
      query: search,
      answer: { status: 200, schema: answers.page },
      async handle({ service, query }) {
        const { next, ...page } = await service.queries.search(query);
        return json({ ...page, next: next?.toString() ?? null });
      },
    }),
    route({
      method: 'GET',
      path: '/api/runs/:id',
      name: 'getRun',
      summary: 'Read a run: its status, input, result and history.',
      answer: { status: 200, schema: answers.report },
      problems: [404, 422],
      handle: async ({ service, id }) => json(mapReport(opened(await service.queries.report(id)), stillStored)),
    }),
    route({
      method: 'POST',
      path: '/api/runs/:id/cancel',
      name: 'cancelRun',
      summary: 'Ask a run to abort. While a pivot is executing, this waits for its answer.',
      body: nothing,
      answer: { status: 200, schema: answers.cancelled },
      problems: [404, 409],
      async handle({ service, id }) {
        const { status, message } = await service.cancel(id);
        // The engine's own words for this quote an error, which may hold a hidden field.
        const pending =
          'The cancel is recorded. It is acted on once no pivot awaits its outcome, the run is not stuck, ' +
          'and its workflow is loaded. It is void if a pivot has taken effect by then.';
        return json({ id, status, message: status === 'pending' ? pending : message });
      },
    }),
    change('retry', 'Make the next attempt of every step that is stuck or waits to be retried, now.', nothing, (call) =>
      call.service.retry({ id: call.id, token: tokenOf(call) }),
    ),
    change('resolve', 'State what became of a stuck step.', resolution, async (call) => {
      const { service, id, body } = call;
      const output = revive(body.output, await service.queries.schema({ id, step: body.step }));
      await service.resolve({ id, token: tokenOf(call), step: body.step, refused: body.refused, output });
    }),
    change('undo', 'Compensate a run that has committed.', nothing, ({ service, id }) => service.undo(id)),
    route({
      method: 'POST',
      path: '/api/runs/:id/signal',
      name: 'signalRun',
      summary: 'Give a signal step its payload.',
      body: signal,
      answer: { status: 200, schema: answers.signalled },
      problems: [404, 409, 422],
      repeatable: true,
      async handle(call) {
        const { service, id, body } = call;
        const options = body.id === undefined ? undefined : { id: checkSignalId(body.id) };
        const payload = revive(body.payload, await service.queries.schema({ id, step: body.name }));
        const told = await service.signal({ id, token: tokenOf(call), name: body.name, payload, options });
        return json({ id, status: told?.status ?? 'recorded' });
      },
    }),
    route({
      method: 'GET',
      path: '/api/runs/:id/describe',
      name: 'describeRun',
      summary: 'Read where a run and each of its steps stand.',
      answer: { status: 200, schema: answers.description },
      problems: [404, 422],
      handle: async ({ service, id }) => json(mapDescription(opened(await service.queries.describe(id)), stillStored)),
    }),
    route({
      method: 'GET',
      path: '/api/runs/:id/output',
      name: 'outputOf',
      summary: 'Wait until a step has succeeded, and read its output. The wait ends with the request.',
      query: z.strictObject({ step: z.string().describe('Its name, as "reserve" or "scan[1]".') }),
      answer: { status: 200, schema: answers.output },
      problems: [404, 409, 422],
      async handle({ service, id, request: { signal }, query: { step } }) {
        const answer = await service.outputOf({ id, step, hide: true }, signal).catch((error: unknown) => {
          // A server may abort with a reason that is no error, and would report that as a fault.
          throw signal.aborted ? new Problem(400, 'The request ended before the step had an output.') : error;
        });
        return json({ output: stillStored(opened(answer).output) });
      },
    }),
    route({
      method: 'POST',
      path: '/api/complete',
      name: 'complete',
      summary: 'Give the outcome that a pending step awaits. It is on disk by the time this answers.',
      body: completion,
      answer: { status: 200, schema: answers.completed },
      problems: [404, 409, 429],
      async handle({ service, body: { token, output, refused } }) {
        checkToken(token, 'The "token" of the body');
        const said = refused === undefined ? { output, isJson: true as const } : { refused: clip(refused) };
        return json(await service.complete({ token, ...said }));
      },
    }),
    route({
      method: 'GET',
      path: '/api/counts',
      name: 'countRuns',
      summary: 'Count the stored runs by status.',
      answer: { status: 200, schema: answers.counts },
      handle: async ({ service }) => json(await service.queries.counts()),
    }),
    route({
      method: 'GET',
      path: '/api/workflows',
      name: 'listWorkflows',
      summary: 'List the loaded versions of each workflow, with their inputs and schedules.',
      answer: { status: 200, schema: answers.workflows },
      handle: async ({ service }) => json({ workflows: await service.queries.workflows() }),
    }),
    route({
      method: 'GET',
      path: '/api/events',
      name: 'watchRuns',
      summary: 'Follow changes as server-sent events: "reset", "run" and "progress".',
      query: z.strictObject({ run: z.string().optional().describe("Only this run, with its steps' progress.") }),
      answer: { status: 200, schema: z.string(), type: 'text/event-stream' },
      problems: [429],
      handle: ({ service, request, query: { run } }) =>
        streams.open(service.queries, request, run === undefined ? undefined : checkId(run)),
    }),
  ];
}

function stillStored(packed: unknown): StillStored | undefined {
  return packed === encode(undefined) ? undefined : new StillStored(packed as Packed);
}

function change<Body>(
  action: string,
  summary: string,
  body: z.ZodType<Body>,
  carryOut: (call: Call<unknown, Body>) => Promise<void>,
): Route {
  return route({
    method: 'POST',
    path: `/api/runs/:id/${action}`,
    name: `${action}Run`,
    summary,
    body,
    answer: { status: 200, schema: answers.recorded },
    problems: [404, 409, 422],
    repeatable: true,
    async handle(call) {
      await carryOut(call);
      return json({ id: call.id, status: 'recorded' });
    },
  });
}

/** A run carries out a token once. One key with two different requests makes two tokens, so neither is lost. */
function tokenOf({ request, body }: Call): string {
  const key = request.headers.get('idempotency-key');
  if (key === null) return randomUUID();
  return createHash('sha256')
    .update(JSON.stringify([key, body]))
    .digest('base64url');
}

/** A URL has no way to hold "." or ".." as a part of its path. */
function pathOf(id: string): string {
  const encoded = encodeURIComponent(Buffer.from(id).toString());
  return /^\.\.?$/.test(id) ? `-?id=${encoded}` : encoded;
}
