import { consider, fail, secure, succeed } from '../tree.js';
import { undoTogether, winnersOutput, type Behaviour } from './behaviour.js';

/** Its option is picked, and logged, in `../decide-by-data.ts`. */
export const choose: Behaviour = {
  advance(run, node) {
    if (node.begun === 0) consider(run, node);
    else if (node.succeeded > 0) succeed(run, node);
    else if (node.failed > 0) fail(run, node, node.error);
    else if (node.members.some((member) => member.status === 'active' && member.secure)) secure(run, node);
  },
  undo: undoTogether,
  output: winnersOutput,
};
