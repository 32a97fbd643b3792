import { exec } from 'node:child_process';
import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { publint } from 'publint';
import { formatMessage } from 'publint/utils';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';

vi.setConfig({ testTimeout: 180_000 });

const root = fileURLToPath(new URL('../..', import.meta.url));
const read = (...path: string[]) => readFile(join(...path), 'utf8');
const manifest = JSON.parse(await read(root, 'package.json'));
const lockfile = JSON.parse(await read(root, 'package-lock.json'));

// `npm test` exports where this project is, a git hook where its repository is, and a developer may have pointed the
// CLI at a Redis.
const leaks = /^(AMENDS_|GIT_(DIR|WORK_TREE|INDEX_FILE)$|npm_(package_|lifecycle_|config_local_prefix$))/i;
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !leaks.test(name)));

async function shell(command: string, cwd: string) {
  try {
    return (await promisify(exec)(command, { cwd, env })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

let scratch: string;

/** Each gives what `npm install` takes. */
const SOURCES = {
  async tarball() {
    // Packing would otherwise rebuild dist/ while other tests run from it.
    return join(
      scratch,
      (await shell(`npm pack --ignore-scripts --silent --pack-destination "${scratch}"`, root)).trim(),
    );
  },
  /** A repository of the files as they are now, committed or not. npm clones it and builds it. */
  async git() {
    const repository = join(scratch, 'repository');
    const files = (await shell('git ls-files -z --cached --others --exclude-standard', root)).split('\0');
    for (const file of files)
      if (file && existsSync(join(root, file))) await cp(join(root, file), join(repository, file));
    const settings = '-c user.name=test -c user.email=test@example.com -c commit.gpgsign=false';
    await shell(`git init -q && git add -A && git ${settings} commit -q --no-verify -m test`, repository);
    return `git+${pathToFileURL(repository)}`;
  },
};

/** An empty project, with the package installed and the README's example in each language. */
async function makeProject(source: keyof typeof SOURCES) {
  const project = join(scratch, source);
  await mkdir(project);
  await writeFile(join(project, 'package.json'), '{ "type": "module" }');
  const locked = ['zod', 'typescript', '@types/node'].map(
    (name) => `${name}@${lockfile.packages[`node_modules/${name}`].version}`,
  );
  await shell(
    `npm install --prefer-offline --no-audit --no-fund "${await SOURCES[source]()}" ${locked.join(' ')}`,
    project,
  );

  const [order, main] = Array.from(
    (await read(root, 'README.md')).matchAll(/^```ts\r?\n([^]*?)^```/gm),
    ([, code]) => code,
  );
  const required = (code) =>
    code.replace(/^import (.*) from (.*);/gm, 'const $1 = require($2);').replace('export default', 'module.exports =');
  const files = {
    'order.ts': order,
    'main.ts': main,
    'order.js': order,
    'main.js': main.replace('order.ts', 'order.js'),
    'order.cjs': required(order),
    'main.cjs': `(async () => {\n${required(main).replace('order.ts', 'order.cjs')}})();`,
    'order.json': '{"sku":"book","card":"4242"}',
  };
  for (const [name, text] of Object.entries(files)) await writeFile(join(project, name), text);
  await cp(fileURLToPath(new URL('project', import.meta.url)), project, { recursive: true });
}

beforeAll(async () => {
  scratch = await mkdtemp(join(tmpdir(), 'amends-package-'));
  await Promise.all([makeProject('tarball'), makeProject('git')]);
}, 600_000);

afterAll(() => rm(scratch, { recursive: true, force: true }), 120_000);

const inProject = (source) => (command) => shell(command, join(scratch, source));

async function compile(source, files, options) {
  const compilerOptions = {
    target: 'es2022',
    lib: ['es2022'],
    types: ['node'],
    strict: true,
    declaration: true,
    rewriteRelativeImportExtensions: true,
    outDir: options.moduleResolution,
    ...options,
  };
  await writeFile(join(scratch, source, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
  await inProject(source)('node node_modules/typescript/bin/tsc');
}

describe.each(Object.keys(SOURCES))("from the %s source, the README's example runs", (source) => {
  const run = inProject(source);

  test.each([
    ['as an ES module', 'node main.js'],
    ['as CommonJS', 'node main.cjs'],
    // With --no, npx fails where it would otherwise fetch a package of the same name.
    ['through jiti', 'npx --no -- jiti main.ts'],
  ])('%s', async (_how, command) => {
    expect(await run(command)).toMatch(/^committed$/m);
  });

  test('through npx amends run', async () => {
    expect(await run('npx --no -- amends run order.ts --input @order.json')).toMatch(/^Run .* committed/m);
  });
});

// Checking the libraries is slow, and both sources hold the same files, so not every row does everything.
test.each([
  { source: 'tarball', resolution: 'nodenext', skipLibCheck: false, more: ['library.ts', 'required.cts'] },
  { source: 'tarball', resolution: 'bundler', skipLibCheck: true, more: ['library.ts', 'databases.ts'] },
  { source: 'git', resolution: 'nodenext', skipLibCheck: true, more: [] },
  { source: 'git', resolution: 'bundler', skipLibCheck: false, more: [] },
])('strict TypeScript compiles it under $resolution, from the $source source, and it runs', async (row) => {
  const { source, resolution, skipLibCheck, more } = row;
  const module = resolution === 'bundler' ? 'esnext' : resolution;
  await compile(source, ['main.ts', ...more], { module, moduleResolution: resolution, skipLibCheck });
  expect(await inProject(source)(`node ${resolution}/main.js`)).toMatch(/^committed$/m);
});

test('the resolution that "module": "commonjs" meant before TypeScript 6 finds every entry point', async () => {
  const options = { module: 'commonjs', moduleResolution: 'node10', ignoreDeprecations: '6.0', skipLibCheck: true };
  await compile('tarball', ['library.ts', 'databases.ts'], options);
  expect(await read(scratch, 'tarball', 'node10', 'library.d.ts')).toContain('import("amends").Workflow<');
});

test('both sources give the same files, and neither brings a database driver', async () => {
  async function contentsOf(source) {
    const modules = join(scratch, source, 'node_modules');
    for (const driver of ['pg', 'mysql2']) expect(existsSync(join(modules, driver)), driver).toBe(false);
    const names = (await readdir(join(modules, 'amends'), { recursive: true })).filter(
      (name) => !name.startsWith('node_modules'),
    );
    const files = names.filter((name) => /\.\w+$/.test(name)).sort();
    return Promise.all(files.map(async (name) => [name, await read(modules, 'amends', name)]));
  }
  expect(await contentsOf('git')).toEqual(await contentsOf('tarball'));
});

test('every entry point can be required, and nothing behind them', async () => {
  const run = inProject('tarball');
  const entries = Object.keys(manifest.exports).map((path) => path.replace('.', 'amends'));
  const requiring = (names) => run(`node --input-type=commonjs -e "${names.map((name) => `require('${name}')`)}"`);
  await requiring(entries.filter((entry) => !/postgres|mysql/.test(entry)));
  await expect(requiring(['amends/dist/src/errors.js'])).rejects.toThrow('ERR_PACKAGE_PATH_NOT_EXPORTED');
});

test('an embedded engine loads no Redis, SQL or HTTP code', async () => {
  async function loadedBy(args) {
    await inProject('tarball')(`node --import ./loaded.js ${args}`);
    const urls: string[] = JSON.parse(await read(scratch, 'tarball', 'loaded.json'));
    const unwanted =
      /^node:(https?|http2|tls|internal\/deps\/undici.*)$|\/(bullmq|ioredis|hono|@hono|prom-client|remote|redis|postgres|sites|console)\//;
    return {
      urls,
      unwanted: urls.filter(
        (url) => !url.startsWith('node:internal/console') && unwanted.test(url.replace(scratch, '')),
      ),
    };
  }
  const embedded = await loadedBy('main.js');
  expect(embedded.urls).toContainEqual(expect.stringContaining('/level-log.js'));
  expect(embedded.unwanted).toEqual([]);
  // It would have shown.
  const { unwanted } = await loadedBy(`-e "import('amends/console'), import('ioredis')"`);
  for (const part of ['/hono/', '/ioredis/', 'node:tls'])
    expect(unwanted).toContainEqual(expect.stringContaining(part));
});

test('publint finds nothing to say of the tarball', async () => {
  const name = (await readdir(scratch)).find((file) => file.endsWith('.tgz'));
  const tarball = new Uint8Array(await readFile(join(scratch, name))).buffer;
  const { messages, pkg } = await publint({ pack: { tarball }, level: 'suggestion' });
  expect(messages.map((message) => formatMessage(message, pkg))).toEqual([]);
});

test('the lockfile names no registry', () => {
  expect(Object.keys(lockfile.packages).filter((path) => 'resolved' in lockfile.packages[path])).toEqual([]);
});
