import type { GroupCommit } from '../../storage/group-commit.js';
import type { Log } from '../../storage/log.js';
import type { NodeId } from '../core/ids.js';
import type { ForgottenRound } from '../core/state.js';
import type { ExpiryQueue } from './expiry-queue.js';
import * as keys from './keys.js';
import { FIRST_NODE, REMEMBERED, REQUEST_TOKEN, type NodeRange } from './records.js';
import type { TokenIndex } from './token-index.js';

/** The rounds whose facts have just been taken out of a run, and the nodes that the run still has. */
export interface Forgotten {
  rounds: readonly ForgottenRound[];
  remembered: readonly NodeId[];
  nextNodeId: NodeId;
}

/** What outlasts a loop's forgotten rounds by one retention: their tokens, the ids of their signals, and their nodes' ids. */
export class ForgottenIndex {
  constructor(
    private readonly log: Log,
    private readonly commit: GroupCommit,
    private readonly expiry: ExpiryQueue,
    private readonly tokens: TokenIndex,
  ) {}

  add(run: number, { rounds, remembered, nextNodeId }: Forgotten): void {
    let time = 0;
    for (const { endedAt, messages, tokens } of rounds) {
      time = Math.max(time, endedAt);
      for (const { token, verdict } of tokens) this.tokens.put(token, { run, forgottenAt: endedAt, verdict }, endedAt);
      for (const signal of messages)
        this.#put(keys.signalKey(run, signal), REQUEST_TOKEN.encode(signal.token), endedAt);
    }
    for (const [first, last] of rangesOf(rounds.flatMap(({ nodes }) => nodes).sort((a, b) => a - b))) {
      this.#put(keys.forgottenKey(run, last), FIRST_NODE.encode(first), time);
    }
    this.commit.add(keys.REMEMBERED.key(run), REMEMBERED.encode({ nodes: rangesOf(remembered), nextNodeId }));
  }

  /** For a run that is deleted. The rest goes in its own time. */
  remove(run: number): void {
    this.commit.add(keys.REMEMBERED.key(run), undefined);
  }

  /** The token of the request that brought a forgotten signal with this id, or if it has none, this token. */
  async requestOf(run: number, signal: { id?: string; token: string }): Promise<string | undefined> {
    const text = await this.log.get(keys.signalKey(run, signal));
    return text === undefined ? undefined : REQUEST_TOKEN.decode(text);
  }

  /** Whether a node belonged to a round that was forgotten, and whose retention is over. */
  async hasExpired(run: number, node: NodeId): Promise<boolean> {
    // In this order, since a node leaves the first in the batch in which it joins the second.
    const text = await this.log.get(keys.REMEMBERED.key(run));
    if (text === undefined) return false;
    const { nodes, nextNodeId } = REMEMBERED.decode(text);
    if (node >= nextNodeId || nodes.some(([first, last]) => first <= node && node <= last)) return false;
    const [range] = await this.log.scan({ ...keys.forgottenFrom(run, node), limit: 1 });
    return !range || FIRST_NODE.decode(range[1]) > node;
  }

  #put(key: string, value: string, time: number): void {
    this.commit.add(key, value);
    this.expiry.add({ time, key });
  }
}

function rangesOf(sorted: readonly NodeId[]): NodeRange[] {
  const ranges: NodeRange[] = [];
  for (const id of sorted) {
    const last = ranges.at(-1);
    if (last?.[1] === id - 1) last[1] = id;
    else ranges.push([id, id]);
  }
  return ranges;
}
