// Requests and answers as one line of text, which is the same on every carrier. It is a frame, or, with a process of
// the first release, devalue's text. A server answers with a frame to any client that can read one.

import { parse } from 'devalue';
import { AmendsError, errorNames, messageOf } from '../errors.js';
import { decode, encodeUnlimited, forFirstRelease, unpack, type Encoded, type Packed } from '../values/encoding.js';
import { clip } from '../values/error-info.js';
import { encodeGiven } from '../values/given.js';
import { bytesOf, fitsIn, MIB } from '../values/limits.js';
import { encodeAsFirstRelease } from '../values/rich-codec.js';
import { withoutGaps } from '../values/without-gaps.js';
import { frameOf, FrameReader, FrameWriter, isFrame, PROTOCOL, type Pieces } from './frame.js';
import { checkMethod, METHODS, type Invocation } from './methods.js';
import type { MapValue } from './answers.js';

/** Room for the largest value, however much the first release's style swells it. */
export const MAX_REQUEST_BYTES = 16 * MIB;
/** A larger answer is fetched in pieces. */
const MAX_WHOLE_ANSWER_BYTES = 256 * 1024;
/** Room for all of a run's values and for its history, and still less than the longest text that V8 can make. */
const MAX_ANSWER_BYTES = 448 * MIB;
/** A client of the first release cannot ask for pieces. */
const MAX_FIRST_RELEASE_ANSWER_BYTES = 64 * MIB;
const MAX_ERROR_CHARS = 32 * 1024;

export type Style = 'frames' | 'firstRelease';

type Answer = { value: unknown } | { error: { name: string; message: string } };

export function styleOf(text: string): Style {
  return isFrame(text) ? 'frames' : 'firstRelease';
}

export function encodeRequest({ method, argument }: Invocation, style: Style = 'frames'): string {
  const row = METHODS[method];
  const unknown = style === 'firstRelease' ? row.newInRequest?.(argument as never) : undefined;
  if (unknown) throw new AmendsError('InvalidOptionError', `The coordinator does not know ${unknown}. Upgrade it.`);
  const frame = new FrameWriter();
  const send = (text: Encoded) => (style === 'frames' ? frame.addText(text) : forFirstRelease(text));
  const sent = row.encode ? row.encode(argument as never, (value, what) => send(encodeGiven(value, what))) : argument;
  return checkRequestSize(
    style === 'frames'
      ? frame.text(encodeUnlimited({ method, argument: row.encode ? withoutGaps(sent as object) : sent }))
      : encodeAsFirstRelease({ method, argument: sent, protocol: PROTOCOL }),
  );
}

/** `style` is what the client can read. */
export function decodeRequest(request: string): Invocation & { style: Style } {
  const frame = isFrame(checkRequestSize(request)) ? new FrameReader(request) : undefined;
  const sent = (frame ? decode(frame.head) : parse(request)) as Record<string, unknown>;
  const method = checkMethod(sent.method);
  const textOf = (ref: unknown) => (frame && typeof ref === 'number' ? frame.text(ref) : ref);
  const style = frame || Number(sent.protocol) >= PROTOCOL ? 'frames' : 'firstRelease';
  return { method, argument: METHODS[method].decode(sent.argument, textOf), style };
}

/** From the frame and not from the caller's values, which may have changed since the call. */
export function requestForFirstRelease(frame: string): string {
  return encodeRequest(decodeRequest(frame), 'firstRelease');
}

/** The answer to a request that has succeeded. Throws `TooLargeError` if it cannot be sent. */
export function encodeValue(value: unknown, asked: Invocation, style: Style = 'frames'): string | Pieces {
  const frame = new FrameWriter();
  const withRefs = mapValues(asked, value, (packed) => frame.add(packed as Packed));
  if (style === 'firstRelease') return answerForFirstRelease(value, asked, frame.bytes);
  const row = METHODS[asked.method];
  const head = encodeUnlimited(withoutGaps({ value: row.compact ? row.compact(withRefs as never) : withRefs }));
  const bytes = bytesOf(head) + frame.bytes;
  if (bytes > MAX_ANSWER_BYTES) throw answerTooLarge(MAX_ANSWER_BYTES, 'Read it in the process of the coordinator.');
  return bytes > MAX_WHOLE_ANSWER_BYTES ? frame.pieces(head) : frame.text(head);
}

export function encodeError(error: unknown, style: Style = 'frames'): string {
  const name = error instanceof Error ? error.name : 'Error';
  const answer: Answer = { error: { name, message: clip(messageOf(error), MAX_ERROR_CHARS) } };
  return style === 'frames' ? frameOf(JSON.stringify(answer)) : encodeAsFirstRelease(answer);
}

/** Returns the value, with users' values as they are stored, or throws the error. */
export function decodeAnswer(text: string, asked: Invocation): unknown {
  const frame = isFrame(text) ? new FrameReader(text) : undefined;
  const answer = (frame ? decode(frame.head) : parse(text)) as Answer;
  if ('error' in answer) {
    const { name, message } = answer.error;
    const known = errorNames.find((errorName) => errorName === name);
    throw known ? new AmendsError(known, message) : Object.assign(new Error(message), { name });
  }
  if (!frame) return mapValues(asked, answer.value, encodeUnlimited);
  const row = METHODS[asked.method];
  return mapValues(asked, row.expand ? row.expand(answer.value as never) : answer.value, (ref) => frame.packed(ref));
}

function mapValues({ method, argument }: Invocation, answer: unknown, map: MapValue): unknown {
  const row = METHODS[method];
  return row.mapValues ? row.mapValues(answer as never, map, argument as never) : answer;
}

function answerForFirstRelease(value: unknown, asked: Invocation, storedBytes: number): string {
  if (storedBytes <= MAX_FIRST_RELEASE_ANSWER_BYTES) {
    const known = METHODS[asked.method].forFirstRelease?.(value as never) ?? value;
    const text = encodeAsFirstRelease({ value: mapValues(asked, known, (packed) => unpack(packed as Packed)) });
    if (fitsIn(MAX_FIRST_RELEASE_ANSWER_BYTES, text)) return text;
  }
  throw answerTooLarge(MAX_FIRST_RELEASE_ANSWER_BYTES, 'Upgrade this client, and it will fetch the answer in pieces.');
}

function answerTooLarge(maxBytes: number, advice: string): AmendsError {
  return new AmendsError('TooLargeError', `The answer is larger than the limit of ${maxBytes / MIB} MiB. ${advice}`);
}

function checkRequestSize(request: string): string {
  if (fitsIn(MAX_REQUEST_BYTES, request)) return request;
  const message = `The request is larger than the limit of ${MAX_REQUEST_BYTES / MIB} MiB, and was not carried out.`;
  throw new AmendsError('TooLargeError', message);
}
