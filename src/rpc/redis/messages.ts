// What a client and a coordinator put in each other's mailboxes: requests or answers, each under the number of its call.
// A message is a frame that names the calls, and a line for each. One for the first release is all JSON.

import { z } from 'zod/v4';
import { isInteger, listOf } from '../../transport/remote/checks.js';
import { cutByBytes, orDropped, type Warn } from '../../transport/remote/messages.js';
import { bytesOf } from '../../values/limits.js';
import type { Style } from '../codec.js';
import { frameOf, isFrame, PROTOCOL } from '../frame.js';

export type Numbered = [number: number, text: string][];

export interface FromClient {
  client: string;
  /** The coordinator that is meant. A request that outlived it in the mailbox may have been given up since. */
  epoch: string;
  requests: Numbered;
  /** What the client can read. */
  style: Style;
}

export interface ToClient {
  /** Of a coordinator that takes frames. */
  epoch?: string;
  answers: Numbered;
}

const numbered = z.array(z.tuple([z.int(), z.string()]));
const requestsAsJson = z.object({
  client: z.string(),
  epoch: z.string(),
  requests: numbered,
  protocol: z.int().optional(),
});
const requestsHead = z.object({ client: z.string(), epoch: z.string(), numbers: listOf(isInteger) });
const answersHead = requestsHead.omit({ client: true });

/** `style` is what the coordinator is known to read. */
export function writeRequests({ client, epoch, requests, style }: FromClient): string[] {
  return cut(requests).map((some) =>
    style === 'frames'
      ? writeLines({ client, epoch }, some)
      : JSON.stringify({ client, epoch, requests: some, protocol: PROTOCOL }),
  );
}

export function readRequests(text: string, warn: Warn): FromClient | undefined {
  return orDropped(warn, () => {
    if (!isFrame(text)) {
      const { protocol = 1, ...message } = requestsAsJson.parse(JSON.parse(text));
      return { ...message, style: protocol >= PROTOCOL ? 'frames' : 'firstRelease' };
    }
    const [{ client, epoch }, requests] = readLines(requestsHead, text);
    return { client, epoch, requests, style: 'frames' };
  });
}

export function writeAnswers(epoch: string, answers: Numbered, style: Style): string[] {
  return cut(answers).map((some) => (style === 'frames' ? writeLines({ epoch }, some) : JSON.stringify(some)));
}

export function readAnswers(text: string, warn: Warn): ToClient | undefined {
  return orDropped(warn, () => {
    if (!isFrame(text)) return { answers: numbered.parse(JSON.parse(text)) };
    const [{ epoch }, answers] = readLines(answersHead, text);
    return { epoch, answers };
  });
}

function cut(texts: Numbered): Numbered[] {
  return cutByBytes(texts, ([, text]) => bytesOf(text));
}

function writeLines(head: object, texts: Numbered): string {
  let message = frameOf(JSON.stringify({ ...head, numbers: texts.map(([number]) => number) }));
  for (const [, text] of texts) message += `\n${text}`;
  return message;
}

function readLines<Head extends { numbers: number[] }>(schema: z.ZodType<Head>, message: string): [Head, Numbered] {
  const [first = '', ...lines] = message.split('\n');
  const head = schema.parse(JSON.parse(first.slice(frameOf('').length)));
  if (head.numbers.length !== lines.length) throw new RangeError('A message lacks some of its lines.');
  return [head, head.numbers.map((number, at) => [number, lines[at] ?? ''])];
}
