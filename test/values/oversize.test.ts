import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const built = new URL('../../dist/src/values/encoding.js', import.meta.url).href;

test.for([
  ['rows', 'Array.from({ length: 500_000 }, (_, id) => ({ id, name: `customer ${id}`, owed: id + 0.5 }))'],
  ['rows with dates', 'Array.from({ length: 300_000 }, (_, id) => ({ id, at: new Date(id) }))'],
  ['text', '"<p>\\"</p>".repeat(8_000_000)'],
  ['bytes', 'Buffer.alloc(200_000_000)'],
])('an oversize value of %s is refused in a heap that has no room for its encoding', async ([, value]) => {
  const program = `
    import { encode } from '${built}';
    const value = ${value};
    try { encode(value); } catch (error) { console.log(error.message); }`;
  const flags = ['--max-old-space-size=96', '--input-type=module', '--eval'];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, program]);
  expect(stdout).toContain('larger than the limit of 2 MiB');
});
