import { consider } from '../tree.js';
import type { Behaviour } from './behaviour.js';
import { parallel } from './parallel.js';

/** Once `../decide-by-data.ts` has logged its items, it is a `parallel` of them. `../slots.ts` limits how many work at once. */
export const each: Behaviour = {
  ...parallel,
  advance(run, node) {
    if (node.slots) parallel.advance(run, node);
    else consider(run, node);
  },
};
