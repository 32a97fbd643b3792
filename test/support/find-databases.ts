import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { installWithApt } from './apt.js';

/** The paths of the program that makes a data folder, and of the one that serves it. */
export interface Programs {
  create: string;
  serve: string;
}

declare module 'vitest' {
  interface ProvidedContext {
    postgres: Programs | null;
    mariadb: Programs | null;
    pgbouncer: string | null;
  }
}

export const howToGet = {
  postgres: 'put initdb and postgres on the PATH (apt install postgresql, brew install postgresql)',
  mariadb: 'put mariadb-install-db and mariadbd on the PATH (apt install mariadb-server-core, brew install mariadb)',
  pgbouncer: 'put pgbouncer on the PATH (apt install pgbouncer, brew install pgbouncer)',
};

const DEBIAN_POSTGRES = '/usr/lib/postgresql';

/** Vitest's global setup: finds the database servers' programs once, and installs those that are missing. */
export default function setup(project: TestProject) {
  project.provide('postgres', findOrInstall('initdb', 'postgres', 'postgresql'));
  project.provide('pgbouncer', findOrInstall('pgbouncer', 'pgbouncer', 'pgbouncer')?.serve ?? null);
  // The core package has the programs, and no service.
  project.provide('mariadb', mysqlInstead() ?? findOrInstall('mariadb-install-db', 'mariadbd', 'mariadb-server-core'));
}

/** With `TEST_MYSQLD=/path/to/mysqld`, MySQL takes MariaDB's place. It is its own creator. */
function mysqlInstead(): Programs | undefined {
  const path = process.env.TEST_MYSQLD;
  return path ? { create: path, serve: path } : undefined;
}

function findOrInstall(creator: string, server: string, aptPackage: string): Programs | null {
  if (!find(creator) || !find(server)) installWithApt(aptPackage);
  const [create, serve] = [find(creator), find(server)];
  if (create && serve) return { create, serve };
  console.warn(`Skipping the tests that need ${server}, which is not installed.`);
  return null;
}

function find(program: string) {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [];
  const newestFirst = versions.sort((a, b) => Number(b) - Number(a)).map((name) => join(DEBIAN_POSTGRES, name, 'bin'));
  const folders = [...(process.env.PATH ?? '').split(delimiter), ...newestFirst, '/usr/sbin'];
  return folders.map((folder) => join(folder, program)).find((path) => existsSync(path));
}
