import { z } from 'zod/v4';
import { checkId } from '../api/options.js';
import { isExpected } from '../errors.js';
import { json, route, type Route } from './route.js';

/** `3:40,plan.7:24`: for each group, the place from which to draw its members. */
const windows = z
  .string()
  .regex(/^([\w.]+:\d{1,9},?){0,100}$/)
  .default('')
  .transform((text) =>
    Object.fromEntries(Array.from(text.matchAll(/([\w.]+):(\d+)/g), ([, id = '', from]) => [id, Number(from)])),
  );

/** What the console's pages ask beyond the API. These change with the pages, and are promised to nobody. */
export const pageRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/ui/access',
    summary: 'What the token allows.',
    handle: ({ access }) => json({ access }),
  }),
  route({
    method: 'GET',
    path: '/ui/find',
    summary: 'The status of the run with this very id, if there is one.',
    query: z.strictObject({ run: z.string() }),
    async handle({ service, query: { run: id } }) {
      const status = await service.status(checkId(id)).catch((error: unknown) => {
        if (!isExpected(error) || error.name !== 'RunNotFoundError') throw error;
      });
      return json(status && { id, status });
    },
  }),
  route({
    method: 'GET',
    path: '/ui/run',
    summary: 'A run, at a size that can be drawn.',
    query: z.strictObject({ run: z.string(), windows }),
    handle: async ({ service, query }) =>
      json(await service.queries.outline({ id: checkId(query.run), windows: query.windows })),
  }),
  route({
    method: 'GET',
    path: '/ui/plan',
    summary: "A workflow's plan, at a size that can be drawn.",
    query: z.strictObject({ workflow: z.string(), version: z.coerce.number().int(), windows }),
    handle: async ({ service, query }) => json(await service.queries.plan(query)),
  }),
  route({
    method: 'GET',
    path: '/ui/schema',
    summary: 'What a step takes from an operator.',
    query: z.strictObject({ run: z.string(), step: z.string() }),
    handle: async ({ service, query }) => json(await service.queries.schema({ id: query.run, step: query.step })),
  }),
];
