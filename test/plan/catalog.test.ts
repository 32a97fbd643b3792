import { parallel, sequence } from 'amends';
import { expect, test } from 'vitest';
import { Catalog } from '../../src/plan/catalog.js';
import { script } from '../support/script.js';

function fingerprint({ kind = 'read', combine = parallel, step, needs = (a, b) => ({ a, b }), ...options } = {}) {
  const { workflow } = script((makers) => {
    const [a, b] = [makers[kind]('a', step), makers.read('b')];
    return sequence(combine(a, b), makers.read('c', { needs: needs(a, b) }));
  }, options);
  return new Catalog([workflow]).all()[0].fingerprint;
}

test.for([
  { step: { run: () => 2, timeout: '1s', retry: { attempts: 2 } } },
  { deadline: '1h' },
  { needs: (a, b) => ({ b, a }) },
])('a run is not pinned to code or settings (%#)', (change) => {
  expect(fingerprint(change)).toBe(fingerprint());
});

test.for([
  { name: 'other' },
  { version: 2 },
  { kind: 'compensatable' },
  { combine: sequence },
  { needs: (a) => ({ a }) },
])('a run is pinned to name, version and shape (%#)', (change) => {
  expect(fingerprint(change)).not.toBe(fingerprint());
});
