import type { CombinatorKind } from '../shape.js';
import type { CombinatorRule } from '../traits.js';
import { atLeastRule } from './at-least.js';
import { chooseRule } from './choose.js';
import { eachRule } from './each.js';
import { firstOfRule } from './first-of.js';
import { graphRule } from './graph.js';
import { loopRule } from './loop.js';
import { optionalRule } from './optional.js';
import { parallelRule } from './parallel.js';
import { raceRule } from './race.js';
import { sequenceRule } from './sequence.js';

export const combinatorRules: Readonly<Record<CombinatorKind, CombinatorRule>> = {
  sequence: sequenceRule,
  parallel: parallelRule,
  firstOf: firstOfRule,
  optional: optionalRule,
  race: raceRule,
  atLeast: atLeastRule,
  graph: graphRule,
  choose: chooseRule,
  each: eachRule,
  loop: loopRule,
};
