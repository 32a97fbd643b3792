import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { root } from './pages.js';
import { textOf, type Source } from './sources.js';

/** What the manual tells its readers to install, or takes them to have. */
const INSTALLED = ['arktype', 'valibot', 'zod', 'jiti', 'pg', 'mysql2', 'bullmq', 'hono', '@hono', 'pino', '@types'];

/** A reader's project, in which `amends` is this build. `test/package` covers installing it for real. */
export function makeProject(sources: Source[]) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'amends-docs-')));
  function write(path: string, text: string, mode?: number) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text, { mode });
  }
  write('package.json', '{ "type": "module" }');
  // The real one would fetch a package that it does not find.
  write('node_modules/.bin/npx', '#!/bin/sh\nexec "$(dirname "$0")/$@"\n', 0o755);
  const link = (target: string, name: string) => symlinkSync(join(root, target), join(folder, 'node_modules', name));
  link('.', 'amends');
  link('dist/src/cli/main.js', '.bin/amends');
  link('node_modules/.bin/jiti', '.bin/jiti');
  for (const name of INSTALLED) link(`node_modules/${name}`, name);
  for (const source of sources) write(source.path, textOf(source));

  /** Runs shell commands in a page's folder. They can reach only `ports`, and see none of the developer's variables. */
  function launch(commands: string, page: string, { env = {}, ports = [] }: Surroundings = {}) {
    mkdirSync(join(folder, page), { recursive: true });
    const child = spawn('sh', ['-ec', `exec 2>&1\n${commands}`], {
      cwd: join(folder, page),
      stdio: ['ignore', 'pipe', 'inherit'],
      detached: true,
      env: {
        PATH: [join(folder, 'node_modules/.bin'), dirname(process.execPath), process.env.PATH].join(delimiter),
        NODE_OPTIONS: `--import ${new URL('fence.js', import.meta.url).href}`,
        PRIVATE_PORTS: ports.join(),
        ...env,
      },
    });
    let output = '';
    let running = true;
    child.stdout.setEncoding('utf8').on('data', (text: string) => (output += text));
    const ended = new Promise<{ code: number | null; output: string }>((resolve) =>
      child.once('close', (code) => {
        running = false;
        resolve({ code, output });
      }),
    );
    onTestFinished(async () => {
      if (running) process.kill(-child.pid!, 'SIGKILL');
      await ended;
    });
    return { ended, output: () => output };
  }

  return {
    folder,
    launch,
    shell: (commands: string, page: string, surroundings?: Surroundings) => launch(commands, page, surroundings).ended,
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}

export interface Surroundings {
  env?: Record<string, string>;
  ports?: number[];
}
