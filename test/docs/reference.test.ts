import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { errorNames } from '../../src/errors.js';
import { pageAt, root } from './pages.js';

/** The names in the first column of a section's tables, without their parameters. */
function namesIn(path: string, ...sections: string[]) {
  const rows = pageAt(path).rows.filter(({ section }) => sections.includes(section));
  return [...new Set(rows.flatMap(({ cells }) => cells[0].replace(/\(.*?\)/g, '').split(', ')))].sort();
}

describe('the API reference', () => {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = Object.keys(exports)
    .filter((path) => exports[path].types)
    .map((path) => ({ name: posix.join('amends', path), types: join(root, exports[path].types) }));
  const program = ts.createProgram(
    entries.map(({ types }) => types),
    { module: ts.ModuleKind.NodeNext, strict: true },
  );
  const checker = program.getTypeChecker();
  const exportsOf = (types: string) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)!)!);
  const sorted = (symbols: ts.Symbol[]) => symbols.map(({ name }) => name).sort();
  function membersOf(type: string) {
    const symbol = exportsOf(entries[0].types).find(({ name }) => name === type)!;
    return sorted(checker.getDeclaredTypeOfSymbol(symbol).getProperties());
  }

  test.for(entries)('lists what $name exports, and nothing else', ({ name, types }) => {
    expect(namesIn('docs/api.md', name.replace('/', ''))).toEqual(sorted(exportsOf(types)));
  });

  test.for([
    ['StepBuilder', 'docs/api.md', 'the-step-builder'],
    ['Engine', 'docs/api.md', 'an-engine-or-a-client'],
    ['Run', 'docs/api.md', 'a-run'],
  ])('lists the members of %s', ([type, path, section]) => {
    expect(namesIn(path, section)).toEqual(membersOf(type));
  });

  test.for([
    ['openEngine', 'EngineOptions'],
    ['startWorker', 'WorkerOptions'],
    ['connect', 'ConnectOptions'],
  ])('lists the options of %s', ([call, type]) => {
    const rows = pageAt('docs/api.md').rows.filter(
      ({ section, cells }) => section === 'options' && cells[1].includes(call),
    );
    expect(rows.map(({ cells }) => cells[0]).sort()).toEqual(membersOf(type));
  });

  test('has a page that lists all that a handler gets', () => {
    expect(namesIn('docs/workflows.md', 'what-a-handler-gets')).toEqual(
      [...membersOf('StepContext'), 'output', 'cause', 'token'].sort(),
    );
  });
});

describe('the reference of errors', () => {
  test('lists the errors that are thrown to a caller', () => {
    expect(namesIn('docs/errors.md', 'thrown-to-the-caller')).toEqual([...errorNames].sort());
  });

  test('lists every other name that the source gives an error', () => {
    // The command line prints only the messages of its own errors.
    const files = ['src', 'storage']
      .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((file) => join(folder, file)))
      .filter((file) => file.endsWith('.ts') && !file.startsWith(join('src', 'cli')));
    const named = files.flatMap(
      (file) => readFileSync(join(root, file), 'utf8').match(/(?<=')[A-Z]\w+Error(?=')/g) ?? [],
    );
    const others = new Set([...named, 'Refusal']);
    // The source only recognises these, which ioredis and JavaScript give.
    const foreign = ['ReplyError', 'AggregateError', 'SuppressedError', 'DataCloneError'];
    for (const name of [...errorNames, ...foreign]) others.delete(name);
    expect(namesIn('docs/errors.md', 'in-a-result-or-a-history', 'in-tests')).toEqual([...others].sort());
  });
});
