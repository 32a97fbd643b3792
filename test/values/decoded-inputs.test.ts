import { defineWorkflow, sequence } from 'amends';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { DecodedInputs } from '../../src/values/decoded-inputs.js';
import { encode } from '../../src/values/encoding.js';
import { open } from '../support/engines.js';

const padding = 'x'.repeat(300);
const objectsIn = (value) =>
  typeof value === 'object' && value !== null ? [value, ...Object.values(value).flatMap(objectsIn)] : [];

test('each copy is what parsing gives, and shares no object with another', () => {
  const inputs = new DecodedInputs();
  const property = fc.property(fc.json(), (json) => {
    const text = `{"padding":"${padding}","__proto__":{"own":[1]},"value":${json}}`;
    const copies = [inputs.copyOf('run', text), inputs.copyOf('run', text)];
    for (const copy of copies) {
      expect(JSON.stringify(copy)).toBe(JSON.stringify(JSON.parse(text)));
      expect(Object.getPrototypeOf(copy)).toBe(Object.prototype);
    }
    const objects = copies.flatMap(objectsIn);
    expect(new Set(objects).size).toBe(objects.length);
  });
  fc.assert(property, { seed: 1 });
});

test('a text that is short, very long or not JSON is left to the caller', () => {
  for (const value of [{ n: 1 }, 'x'.repeat(1_000_000), { padding, at: new Date(0) }]) {
    expect(new DecodedInputs().copyOf('run', encode(value))).toBeUndefined();
  }
});

test('only the latest inputs are kept', () => {
  const inputs = new DecodedInputs();
  const text = encode({ padding: 'x'.repeat(100_000) });
  for (let n = 0; n < 100; n++) inputs.copyOf(`run-${n}`, text);
  const parse = vi.spyOn(JSON, 'parse');
  onTestFinished(() => parse.mockRestore());
  inputs.copyOf('run-99', text);
  expect(parse).toHaveBeenCalledTimes(0);
  inputs.copyOf('run-70', text);
  expect(parse).toHaveBeenCalledTimes(1);
});

test('a handler that changes its input affects no other', async () => {
  const run = ({ input }) => {
    const seen = structuredClone(input.lines);
    input.lines[0].quantity++;
    input.lines.push({ quantity: 0 });
    return seen;
  };
  const plan = (step) => sequence(...['a', 'b', 'c'].map((name) => step.compensatable(name, { run, compensate() {} })));
  const workflow = defineWorkflow({ name: 'changes', input: z.any(), plan });
  const { engine } = await open([workflow]);
  const lines = [{ quantity: 1 }];
  const { kept } = await (await engine.start(workflow, { padding, lines })).result();
  expect(kept).toEqual({ a: lines, b: lines, c: lines });
});
