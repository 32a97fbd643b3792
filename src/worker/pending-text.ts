// A site is given a text for what a handler returned, and may store it to answer a later call with. This is that text for
// `pending()`. Guard tables hold it, so its form is for good.

import type { PendingOutcome } from '../core/facts.js';
import { tryReading } from '../errors.js';
import { isToken } from '../plan/pending.js';

const PREFIX = 'pending:';

export function textOfPending({ token, timeout }: PendingOutcome): string {
  // As ASCII, which every column can hold.
  const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return PREFIX + JSON.stringify({ token, timeout }).replace(/[^ -~]/g, escape);
}

export function pendingInText(text: unknown): PendingOutcome | undefined {
  if (typeof text !== 'string' || !text.startsWith(PREFIX)) return undefined;
  const { token, timeout } = tryReading(
    () => ({ ...(JSON.parse(text.slice(PREFIX.length)) as Record<string, unknown>) }),
    {},
  );
  return isToken(token) && typeof timeout === 'number' && timeout > 0 ? { type: 'pending', token, timeout } : undefined;
}
