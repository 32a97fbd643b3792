import type { Packed } from '../values/encoding.js';

declare const DECODED: unique symbol;

/** An answer that has a `Packed` in the place of each of a user's values. The type shows only its other fields. */
export type Stored<Answer> = Omit<Answer, 'input' | 'result' | 'plan' | 'history'> & { readonly [DECODED]: Answer };

/** For an answer that was made with `asItIs`. */
export function stored<Answer>(answer: Answer): Stored<Answer> {
  return answer as Stored<Answer>;
}

export function opened<Answer>(answer: Stored<Answer>): Answer {
  return answer as Answer;
}

export const asItIs = (packed: Packed): unknown => packed;
