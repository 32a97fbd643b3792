import { giveBackPayloads } from '../signals.js';
import { drop, fail, release, secure, succeed } from '../tree.js';
import { beginAll, undoTogether, winnersOutput, type Behaviour } from './behaviour.js';

const LOST = { name: 'RaceLostError', message: 'Another member of its race succeeded first.' };

export const race: Behaviour = {
  advance(run, node): void {
    beginAll(run, node);
    if (node.failed === node.members.length) return fail(run, node, node.error);
    if (node.succeeded === 0) return;
    if (!node.secure) {
      for (const rival of node.members.filter((member) => member.status !== 'succeeded')) {
        if (node.plan.isOrdered) giveBackPayloads(run, rival);
        drop(run, rival, LOST);
        release(run, rival);
      }
      secure(run, node);
    }
    if (node.succeeded + node.undone === node.members.length) succeed(run, node);
  },
  undo: undoTogether,
  output: winnersOutput,
};
