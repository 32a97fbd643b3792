// Each contender is the file of its name. It exports `define(workload, act)`, and a function for each of its roles,
// which is given what `define` returned and the setting. The last role returns `{ run(id), close() }`, and any other
// `{ close() }`. A `variant` differs from another contender in one detail, so by default it runs "order" only.
export const contenders = {
  embedded: { title: 'amends embedded', roles: ['engine'] },
  'embedded-generated-ids': { title: 'amends embedded, generated ids', roles: ['engine'], variant: true },
  'embedded-served': { title: 'amends embedded, server on, nobody watching', roles: ['engine'], variant: true },
  redis: { title: 'amends over Redis', server: 'redis', roles: ['worker', 'coordinator'] },
  'redis-client': {
    title: 'amends over Redis, separate client',
    server: 'redis',
    roles: ['worker', 'coordinator', 'client'],
    variant: true,
  },
  postgres: { title: 'amends embedded, log in PostgreSQL', log: 'postgres', roles: ['engine'] },
  'postgres-redis': {
    title: 'amends over Redis, log in PostgreSQL',
    server: 'redis',
    log: 'postgres',
    roles: ['worker', 'coordinator'],
    variant: true,
  },
  dbos: { title: 'DBOS', library: '@dbos-inc/dbos-sdk', server: 'postgres', roles: ['application'] },
  bullmq: {
    title: 'BullMQ flows, appendfsync always',
    library: 'bullmq',
    server: 'durable-redis',
    roles: ['worker', 'producer'],
    omits: { trip: 'a flow is a fixed tree in which every job runs, so it has no alternatives' },
  },
  'bare-loop': { title: 'Bare LevelDB loop (the ceiling)', library: 'level', roles: ['loop'] },
  'guarded-loop': {
    title: 'The same, with ids, checksums and copies',
    library: 'level',
    roles: ['loop'],
    variant: true,
  },
};
