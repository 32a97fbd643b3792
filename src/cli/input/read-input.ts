import { existsSync } from 'node:fs';
import { messageOf } from '../../errors.js';
import { parseJson } from '../../console/json/parse-json.js';
import { UsageError } from '../usage-error.js';
import { decodeText } from './decode-text.js';
import { MAX_VALUE_BYTES, openSource, tooLarge, type Source } from './source.js';

/** Reads a value given as JSON text, as `@file`, or as `-` for standard input. */
export async function readInput(argument: string | undefined, flag = '--input'): Promise<unknown> {
  if (argument === undefined) return undefined;
  if (argument === '-') return readWhole(openSource());
  if (argument === '@') throw new UsageError(`Put a file name after the @, as in ${flag} @order.json.`);
  if (argument.startsWith('@')) return readWhole(openSource(argument.slice(1)));
  try {
    return parseJson(argument, flag);
  } catch (error) {
    if (existsSync(argument) || /^[\w./\\:-]+\.json$/i.test(argument)) {
      throw new UsageError(`${flag} takes JSON text. To read a file, write ${flag} @${argument}`);
    }
    // As every shell does to unquoted JSON, and those of Windows to quoted JSON too.
    if (!/^'?\{[^"]+$/.test(argument)) throw error;
    throw new UsageError(
      `${messageOf(error)}\nYour shell may have removed the double quotes. A file is safe from that: ${flag} @input.json`,
    );
  }
}

async function readWhole({ name, chunks }: Source): Promise<unknown> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    if ((size += chunk.length) > MAX_VALUE_BYTES) throw new UsageError(`Cannot read ${name}: ${tooLarge}`);
    parts.push(chunk);
  }
  return parseJson(decodeText(Buffer.concat(parts), name), name);
}
