export const MIB = 1024 * 1024;

export const MAX_VALUE_BYTES = 2 * MIB;

/**
 * The stack is no fit limit: code that has been optimised gets further down it, so a busy process could store a value
 * that the next one fails to read at recovery.
 */
export const MAX_LEVELS = 500;

/** As UTF-8, which is how text is stored and sent. */
export function bytesOf(text: string): number {
  return Buffer.byteLength(text);
}

export function fitsIn(maxBytes: number, text: string): boolean {
  // A UTF-16 unit takes one to three bytes, so most texts need no counting.
  return text.length * 3 <= maxBytes || (text.length <= maxBytes && bytesOf(text) <= maxBytes);
}

/** Whether a text can be stored or sent as a line of UTF-8, which has no lone surrogates. */
export function fitsALine(text: string): boolean {
  return !text.includes('\n') && (text as string & { isWellFormed(): boolean }).isWellFormed();
}

/** Its message completes "The value …". */
export function tooLarge(): RangeError {
  return new RangeError('is larger than the limit of 2 MiB. Store it elsewhere and pass a reference to it.');
}
