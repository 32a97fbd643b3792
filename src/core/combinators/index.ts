import type { CombinatorKind } from '../../plan/shape.js';
import { atLeast } from './at-least.js';
import type { Behaviour } from './behaviour.js';
import { choose } from './choose.js';
import { each } from './each.js';
import { firstOf } from './first-of.js';
import { graph } from './graph.js';
import { loop } from './loop.js';
import { optional } from './optional.js';
import { parallel } from './parallel.js';
import { race } from './race.js';
import { sequence } from './sequence.js';

export const behaviours: Readonly<Record<CombinatorKind, Behaviour>> = {
  sequence,
  parallel,
  firstOf,
  optional,
  race,
  atLeast,
  graph,
  choose,
  each,
  loop,
};
