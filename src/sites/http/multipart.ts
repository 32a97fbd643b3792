import { createHash } from 'node:crypto';

/** By its tag, since `fetch` also takes the `FormData` of a package. */
export function isForm(body: unknown): body is FormData {
  return Object.prototype.toString.call(body) === '[object FormData]';
}

/** Whether `fetch` made the body of this request from a form, and so chose its boundary. */
export function holdsForm({ headers }: Request): boolean {
  return /^multipart\/form-data; boundary=-+formdata-undici-/.test(headers.get('content-type') ?? '');
}

/**
 * A form as `fetch` would send it, but with a boundary that follows from `seed`. `fetch` picks one at random, and a
 * service that compares the bodies under one key would take each retry for another request. Files stay on disk.
 */
export async function encodeForm(form: FormData, seed: string): Promise<Blob> {
  const boundary = `amends-${createHash('sha256').update(`boundary ${seed}`).digest('hex').slice(0, 40)}`;
  const parts: (string | Blob)[] = [];
  for (const [name, value] of form) {
    parts.push(`--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`);
    if (typeof value === 'string') parts.push(`\r\n\r\n${withCrlf(value)}\r\n`);
    else {
      if (value.name) parts.push(`; filename=${quoted(value.name)}`);
      parts.push(`\r\nContent-Type: ${value.type || 'application/octet-stream'}\r\n\r\n`, await native(value), '\r\n');
    }
  }
  return new Blob([...parts, `--${boundary}--\r\n`], { type: `multipart/form-data; boundary=${boundary}` });
}

/** As a part of a `Blob`, the file of a package would be turned into the text "[object File]". */
async function native(file: Pick<Blob, 'arrayBuffer'>): Promise<Blob> {
  return file instanceof Blob ? file : new Blob([await file.arrayBuffer()]);
}

function withCrlf(text: string): string {
  return text.replace(/\r\n|\r|\n/g, '\r\n');
}

function quoted(text: string): string {
  return `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
}
