const files = (...names) => `^src/(${names.join('|')})\\.ts$`;
const folders = (...names) => `^src/(${names.join('|')})/`;

const errors = files('errors');
const leaves = files('clock', 'heap', 'unique');
const rpc = '^src/rpc/[^/]+\\.ts$';
const carriers = '^src/rpc/[^/]+/';
const observability = '^src/observability/[^/]+\\.ts$';
const observers = folders('observability/observers');

/**
 * The table in docs/architecture.md, from the bottom up. A layer may import itself and those listed before it. Only
 * src/cli is above them all.
 */
const pureLayers = [errors, folders('time', 'values'), folders('plan'), folders('core'), folders('isolation')];
const layers = [
  ...pureLayers,
  leaves,
  folders('store'),
  observability,
  folders('worker'),
  folders('api'),
  rpc,
  folders('dispatch'),
  folders('transport', 'sites'),
  folders('engine'),
  folders('queries'),
  observers,
  folders('console'),
  carriers,
  folders('runtime'),
  folders('testing', 'checker'),
  files('index'),
];

const only = (name, comment, from, allowed, to = {}) => ({
  name,
  comment,
  severity: 'error',
  from: { path: from },
  to: { ...to, pathNot: allowed },
});

export default {
  forbidden: [
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    { name: 'resolvable', severity: 'error', from: {}, to: { couldNotResolve: true } },
    ...layers.map((layer, index) =>
      only(
        'one-way',
        'Imports go from the edges to the engine to the core to the plan.',
        layer,
        layers.slice(0, index + 1),
        {
          path: '^src/',
        },
      ),
    ),
    only('leaves', 'Any impure layer may use the clock, the heap and unique names.', leaves, errors, { path: '^src/' }),
    only('pure', 'A pure layer imports no Node built-in, no storage and no package that does I/O.', pureLayers, [
      '^src/',
      // For the hash that is a plan's fingerprint. The linter keeps its randomness out.
      '^crypto$',
      // For comparing values.
      '^util$',
      'node_modules/(@types/)?(zod|luxon|croner|devalue)/',
    ]),
    {
      name: 'closed-coordinator',
      comment: "A coordinator's parts are its own. Use the methods of `Coordinator`.",
      severity: 'error',
      from: { path: '^src/', pathNot: folders('engine/coordinator') },
      to: { path: folders('engine/coordinator'), pathNot: files('engine/coordinator/coordinator') },
    },
    {
      name: 'keys-belong-to-the-store',
      comment: 'Only the store reads and writes the log. Give it a method or a table.',
      severity: 'error',
      from: { path: '^src/', pathNot: folders('store') },
      to: { path: [files('store/keys', 'store/run-records'), '^storage/group-commit\\.ts$'] },
    },
    {
      name: 'sites-are-opt-in',
      comment: 'A user who imports no site loads none.',
      severity: 'error',
      from: { path: '^src/', pathNot: folders('sites') },
      to: { path: folders('sites') },
    },
    only(
      'sites-stay-light',
      'A site runs in any worker, and needs no engine, log or transport.',
      folders('sites'),
      [...pureLayers, leaves, folders('sites', 'worker', 'api')],
      { path: '^(src|storage)/' },
    ),
    only('storage-stands-alone', 'The log knows nothing of what it stores.', '^storage/', '^storage/', {
      path: '^(src|workflows)/',
    }),
    only(
      'examples-use-the-package',
      "An example is copied into other projects, so it imports only 'amends', its peers, built-ins and its own folder.",
      '^workflows/',
      ['^workflows/', '^src/(index|isolation/index|sites/[a-z]+)\\.ts$', 'node_modules/(@types/)?(zod|pg|mysql2)/'],
      { dependencyTypesNot: ['core'] },
    ),
    {
      name: 'examples-import-by-name',
      comment: "Import 'amends', not a path into src/.",
      severity: 'error',
      from: { path: '^workflows/' },
      to: { path: '^src/', dependencyTypesNot: ['aliased'] },
    },
    {
      name: 'only-what-is-published',
      comment: 'A user has neither the examples, the tests, nor the development dependencies.',
      severity: 'error',
      from: { path: '^(src|storage)/' },
      to: { path: '^(workflows|test|scripts)/' },
    },
    {
      name: 'only-declared-packages',
      severity: 'error',
      from: { path: '^(src|storage)/' },
      to: { path: 'node_modules/', dependencyTypesNot: ['npm', 'npm-peer', 'type-only'] },
    },
  ],
  options: {
    doNotFollow: { path: ['node_modules', '^dist/'] },
    tsConfig: { fileName: 'tsconfig.json' },
    // Imports of types count too.
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
