import { JsonError, parseJson } from '../../console/json/parse-json.js';
import { UsageError } from '../usage-error.js';
import type { Source } from './source.js';
import { splitLines } from './split-lines.js';

export type JsonLine = { line: number; offset: number } & ({ value: unknown } | { problem: string });

/** The value on each line that is not blank, or why it has none. */
export async function* readJsonLines(source: Source): AsyncGenerator<JsonLine> {
  let isFirst = true;
  for await (const read of splitLines(source)) {
    if ('problem' in read) yield read;
    else if (read.text.trim() === '') continue;
    else if (isFirst && opensDocument(read.text)) {
      throw new UsageError(
        `Cannot read ${source.name}: it is one JSON document, and must have one whole value on each line. ` +
          `To turn an array into lines: jq -c '.[]'`,
      );
    } else yield { line: read.line, offset: read.offset, ...valueIn(read.text) };
    isFirst = false;
  }
}

/** Some lines of an indented document are JSON by themselves, and must not be taken for inputs. */
function opensDocument(text: string): boolean {
  const opening = text.trim();
  return /^(\[\s*\{?|\{)$/.test(opening) || (opening.startsWith('[') && opening.endsWith(','));
}

function valueIn(text: string): { value: unknown } | { problem: string } {
  try {
    return { value: parseJson(text, 'the line') };
  } catch (error) {
    if (!(error instanceof JsonError)) throw error;
    return { problem: `column ${error.column}: ${error.problem}.` };
  }
}
