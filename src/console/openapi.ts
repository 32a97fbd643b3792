import { createRequire } from 'node:module';
import { z, type ZodType } from 'zod/v4';
import type { JsonSchema, WorkflowInfo } from '../rpc/queries.js';
import { start } from './api-routes.js';
import { titleOf, type ProblemStatus } from './problem.js';
import type { Route } from './route.js';
import { problem } from './schemas.js';

const SCHEMAS = '#/components/schemas/';

/** The API in OpenAPI 3.1, made from the schemas that check its requests and from those of the loaded workflows. */
export function openApiOf(routes: readonly Route[], workflows: WorkflowInfo[], options: { secured: boolean }): unknown {
  const inputs = workflows.map((workflow) => {
    const name = inputNameOf(workflow);
    return { ...workflow, ref: SCHEMAS + name, entry: [name, movedTo(SCHEMAS + name, workflow.input)] as const };
  });
  const anyStart = described(start, 'input');
  const starts = inputs.map(({ name, version, ref }) => ({
    ...anyStart,
    title: `${name} v${version}`,
    properties: {
      ...(anyStart.properties as object),
      workflow: { const: name },
      version: { const: version },
      input: { $ref: ref },
    },
  }));

  const paths: Record<string, Record<string, unknown>> = {};
  for (const route of routes.filter(({ name }) => name !== undefined)) {
    const body = route.body === start && starts.length > 0 ? { anyOf: starts } : undefined;
    (paths[route.path.replace(':id', '{id}')] ??= {})[route.method.toLowerCase()] = operationOf(route, body);
  }
  const { version } = createRequire(import.meta.url)('amends/package.json') as { version: string };
  return {
    openapi: '3.1.0',
    info: { title: 'amends', version, description: 'Start, watch and repair the runs of a coordinator.' },
    // Relative to this document, so that it holds wherever the handler is mounted.
    servers: [{ url: '..' }],
    security: options.secured ? [{ token: [] }] : [],
    paths,
    components: {
      schemas: { Problem: described(problem, 'output'), ...Object.fromEntries(inputs.map(({ entry }) => entry)) },
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  };
}

/** A generated client names a type after it, so it must not depend on which other workflows are loaded. */
function inputNameOf({ name, version }: WorkflowInfo): string {
  return `Input_${name.replace(/[^\w-]/g, (unit) => `.${unit.charCodeAt(0).toString(16)}.`)}_v${version}`;
}

function operationOf(route: Route, bodySchema: JsonSchema | undefined): unknown {
  const { name, summary, path, query, body, answer, problems = [], repeatable } = route;
  const text = { type: 'string' };
  const { properties = {}, required = [] } = (query ? described(query, 'input') : {}) as {
    properties?: Record<string, JsonSchema>;
    required?: string[];
  };
  const refusals: ProblemStatus[] = [400, 401, 403, ...(body ? ([413, 415] as const) : []), ...problems, 503];
  const schema = body && (bodySchema ?? described(body, 'input'));
  return {
    operationId: name,
    summary,
    parameters: [
      ...(path.includes(':id') ? [{ name: 'id', in: 'path', required: true, schema: text }] : []),
      ...Object.entries(properties).map(([key, { description, ...rest }]) => ({
        name: key,
        in: 'query',
        required: required.includes(key) || undefined,
        description,
        schema: rest,
      })),
      ...(repeatable ? [{ name: 'Idempotency-Key', in: 'header', schema: text }] : []),
    ].map((parameter) => Object.fromEntries(Object.entries(parameter).filter(([, field]) => field !== undefined))),
    ...(body && {
      requestBody: { required: !body.safeParse({}).success, content: { 'application/json': { schema } } },
    }),
    responses: {
      ...(answer && {
        [answer.status]: {
          description: answer.status === 201 ? 'Created' : 'OK',
          content: { [answer.type ?? 'application/json']: { schema: described(answer.schema, 'output') } },
        },
      }),
      ...Object.fromEntries(
        refusals.map((status) => [
          status,
          {
            description: titleOf(status),
            content: { 'application/problem+json': { schema: { $ref: `${SCHEMAS}Problem` } } },
          },
        ]),
      ),
    },
  };
}

function described(schema: ZodType, io: 'input' | 'output'): JsonSchema {
  const { $schema, ...rest } = z.toJSONSchema(schema, { io });
  return rest;
}

/** A schema's references start from its own root, which is now at `pointer` in a larger document. */
function movedTo(pointer: string, schema: JsonSchema): unknown {
  return JSON.parse(JSON.stringify(schema), (key, value: unknown) =>
    key === '$ref' && typeof value === 'string' ? value.replace(/^#/, pointer) : value,
  );
}
