import { Hono } from 'hono';
import { z } from 'zod/v4';
import { checkId } from '../api/options.js';
import { atMost, systemClock as clock } from '../clock.js';
import { AmendsError } from '../errors.js';
import type { Service } from '../rpc/service.js';
import { apiRoutes } from './api-routes.js';
import { Assets } from './assets.js';
import { readBody } from './body.js';
import { EventStreams } from './events.js';
import type { Guard } from './guard.js';
import { openApiOf } from './openapi.js';
import { pageRoutes } from './page-routes.js';
import { Problem, problemResponse } from './problem.js';
import { checked, json, route, type Route } from './route.js';

export type FetchHandler = (request: Request) => Promise<Response>;

/** What a handler serves. */
export interface Backend {
  service: Service;
  /** Only the coordinator's own process has any. */
  metrics: { contentType: string; text(): Promise<string> } | undefined;
}

const READY_TIMEOUT_MS = 2000;

const SAFETY_HEADERS = Object.entries({
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
});

/** The console and the API. `backend` gives nothing while the engine is not open, and is asked at every request. */
export function handlerOf(backend: () => Backend | undefined, guard: Guard, basePath = ''): FetchHandler {
  const opened = (): Backend => {
    const found = backend();
    if (found) return found;
    throw new AmendsError(
      'UnavailableError',
      'The engine is not open: it is starting, or waiting for its turn to lead.',
    );
  };
  const routes = [...apiRoutes(new EventStreams()), ...pageRoutes];
  routes.push(
    route({
      method: 'GET',
      path: '/api/openapi.json',
      summary: 'The description of the API.',
      handle: async ({ service }) =>
        json(openApiOf(routes, await service.queries.workflows(), { secured: guard.wantsToken })),
    }),
    route({ method: 'GET', path: '/metrics', summary: 'For Prometheus.', handle: () => metricsOf(opened()) }),
  );

  const app = new Hono({ getPath: (request) => pathWithin(basePath, request) });
  app.onError(problemResponse);
  app.notFound(() => problemResponse(new Problem(404, 'There is no such route. /api/openapi.json lists them.')));

  // A probe comes with no token and any address as its host. All that it learns is a status.
  app.get('/healthz', () => json({ status: 'alive' }));
  app.get('/readyz', () => readiness(opened().service));

  app.use((context, next) => {
    guard.checkHost(context.req.raw);
    return next();
  });
  // The page holds no data, so a link from anywhere may lead to it.
  const assets = new Assets();
  app.get('/', ({ req }) => {
    // The page finds everything else by relative addresses.
    if (new URL(req.url).pathname.endsWith('/')) return assets.serve('index.html', req.raw);
    return new Response(null, { status: 308, headers: { location: `./${basePath.split('/').at(-1) ?? ''}/` } });
  });
  app.get('/assets/:name', ({ req }) => assets.serve(req.param('name'), req.raw));

  for (const each of routes) app.on(each.method, each.path, ({ req }) => answer(each, req.raw, req.param('id')));
  for (const { path } of routes) {
    const allow = routes.flatMap((each) => (each.path === path ? each.method : [])).join(', ');
    app.all(path, () => problemResponse(new Problem(405, `This route takes ${allow}.`, { allow })));
  }

  async function answer(found: Route, request: Request, inPath: string | undefined): Promise<Response> {
    guard.checkOrigin(request);
    const access = guard.authorise(request, found.method === 'POST' ? 'write' : 'read');
    const parameters = Object.fromEntries(new URL(request.url).searchParams);
    const id = inPath === undefined ? '' : checkId(inPath === '-' ? (parameters.id ?? inPath) : inPath);
    if (inPath === '-') delete parameters.id;
    const query = checked(found.query ?? z.unknown(), parameters, 'The query');
    const body = found.body && checked(found.body, await readBody(request), 'The body');
    return found.handle({ service: opened().service, request, id, query, body, access });
  }

  return async (request) => {
    const response = await app.fetch(request);
    for (const [name, value] of SAFETY_HEADERS) response.headers.set(name, value);
    if (!response.headers.has('cache-control')) response.headers.set('cache-control', 'no-store');
    return response;
  };
}

function pathWithin(basePath: string, request: Request): string {
  const { pathname } = new URL(request.url);
  return `${pathname}/`.startsWith(`${basePath}/`) ? pathname.slice(basePath.length) || '/' : '/outside';
}

async function readiness(service: Service): Promise<Response> {
  const answered: unknown[] = [];
  await atMost(
    clock,
    READY_TIMEOUT_MS,
    service.queries.ping().then(() => answered.push(true)),
  );
  if (answered.length > 0) return json({ status: 'ready' });
  throw new AmendsError('UnavailableError', 'The coordinator is not taking requests.');
}

async function metricsOf({ metrics }: Backend): Promise<Response> {
  if (!metrics) throw new Problem(404, 'This process is only a client. Scrape the coordinator for its metrics.');
  return new Response(await metrics.text(), { headers: { 'content-type': metrics.contentType } });
}
