// An answer that is too long for one message stays with the server, and the client fetches it piece by piece. So no
// carrier ever holds more of it than one piece, and other answers pass between the pieces.

import type { Cancel, Clock } from '../clock.js';
import { uniqueName } from '../unique.js';
import { frameOf, type Pieces } from './frame.js';

/** The first answer is held whatever its size. */
const MAX_HELD_CHARS = 256 * 1024 * 1024;
/** Since the last piece was asked for. */
const HELD_MS = 15_000;

// These follow the protocol's version, where any other request or answer has a bracket or a brace.
const OFFER = frameOf('#');
const ASK = frameOf('?');
const PIECE = frameOf('+');
const GONE = frameOf('!');

export function isRequestForPiece(request: string): boolean {
  return request.startsWith(ASK);
}

export function isOffer(answer: string): boolean {
  return answer.startsWith(OFFER);
}

/** Resolves to the whole answer, or to `undefined` if the server no longer holds it, or had no room for it. */
export async function fetchPieces(
  offer: string,
  call: (request: string) => Promise<string>,
): Promise<string | undefined> {
  const [token = '', chars] = offer.slice(OFFER.length).split(' ');
  let text = '';
  while (text.length < Number(chars)) {
    const answer = await call(`${ASK}${token} ${text.length}`);
    if (!answer.startsWith(PIECE)) return undefined;
    text += answer.slice(PIECE.length);
  }
  return text;
}

/** The server's end. */
export class LongAnswers {
  readonly #held = new Map<string, { readonly pieces: Pieces; stopTimer?: Cancel }>();
  #chars = 0;

  constructor(private readonly clock: Clock) {}

  /** What to answer in its place. */
  offer(pieces: Pieces): string {
    const token = uniqueName();
    if (this.#held.size === 0 || this.#chars + pieces.chars <= MAX_HELD_CHARS) {
      this.#chars += pieces.chars;
      this.#held.set(token, { pieces, stopTimer: this.#dropLater(token) });
    }
    return `${OFFER}${token} ${pieces.chars}`;
  }

  answer(request: string): string {
    const [token = '', from] = request.slice(ASK.length).split(' ');
    const held = this.#held.get(token);
    const offset = Number(from);
    if (!held || !(offset >= 0)) return GONE;
    const piece = held.pieces.from(offset);
    held.stopTimer?.();
    if (offset + piece.length < held.pieces.chars) held.stopTimer = this.#dropLater(token);
    else this.#drop(token);
    return PIECE + piece;
  }

  close(): void {
    for (const token of this.#held.keys()) this.#drop(token);
  }

  #dropLater(token: string): Cancel {
    return this.clock.after(HELD_MS, () => this.#drop(token), { background: true });
  }

  #drop(token: string): void {
    const held = this.#held.get(token);
    held?.stopTimer?.();
    this.#chars -= held?.pieces.chars ?? 0;
    this.#held.delete(token);
  }
}
