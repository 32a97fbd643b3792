import { messageOf } from '../errors.js';
import { parseJson } from './json/parse-json.js';
import { Problem } from './problem.js';

/** Twice the limit of a value, which leaves room for indentation and escapes. */
const MAX_BYTES = 4 * 1024 * 1024;

/** The JSON in a request, read no further than the limit. No body at all counts as an empty object. */
export async function readBody(request: Request): Promise<unknown> {
  const tooLarge = () =>
    new Problem(413, 'The body is larger than 4 MiB. Store the data elsewhere and pass a reference to it.');
  if (Number(request.headers.get('content-length')) > MAX_BYTES) throw tooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  // Cancelling the stream would cut the connection before the answer is out.
  for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
    chunks.push(chunk as Uint8Array);
    if ((size += (chunk as Uint8Array).length) > MAX_BYTES) throw tooLarge();
  }
  if (size === 0) return {};

  // A form on another site cannot send this type.
  if (!/^application\/json\s*(;|$)/i.test(request.headers.get('content-type') ?? '')) {
    throw new Problem(415, 'Send the body as JSON, with "Content-Type: application/json".');
  }
  let text: string;
  try {
    text = new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks));
  } catch {
    throw new Problem(400, 'The body is not UTF-8.');
  }
  try {
    return parseJson(text, 'the body');
  } catch (error) {
    throw new Problem(400, messageOf(error));
  }
}
