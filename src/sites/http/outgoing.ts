// No error made here repeats a path, a query, a header or a body. Each of those can hold a credential, and errors go to
// the log.

/** One request as it goes out. Each redirect makes another. */
export interface Outgoing {
  readonly url: URL;
  readonly method: string;
  readonly headers: Headers;
  readonly body: RequestInit['body'];
  /** What the handler gave in place of a URL. It may hold a dispatcher. */
  readonly request?: Request;
}

const REDIRECTS = [301, 302, 303, 307, 308];
/** What `fetch` itself keeps from another origin. */
const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie', 'host'];
const ABOUT_BODY = ['content-type', 'content-length', 'content-encoding', 'content-language', 'content-location'];

export function urlOf(input: string | URL, base?: URL): URL {
  const url = URL.canParse(String(input), base?.href) ? new URL(input, base) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new TypeError('The URL must start with http:// or https://, or be relative to the "baseUrl" of the site.');
  }
  if (url.username === '' && url.password === '') return url;
  throw new TypeError('The URL cannot hold a user name or a password. Send an Authorization header.');
}

export function headersOf(given: RequestInit['headers']): Headers {
  try {
    return new Headers(given);
  } catch {
    throw new TypeError('A header has a name or a value that HTTP does not allow, such as one with a line break.');
  }
}

export function describe({ method, url }: Outgoing): string {
  return `${method} to ${url.origin}`;
}

/**
 * The request that follows this response, if it is a redirect. The rules are those of `fetch`, which cannot be told
 * that the site's headers are credentials too.
 */
export function redirectOf(sent: Outgoing, response: Response, siteHeaders: Headers): Outgoing | undefined {
  const { status } = response;
  const location = response.headers.get('location');
  if (!REDIRECTS.includes(status) || location === null) return undefined;
  const failure = (why: string) => new Error(`${describe(sent)} was redirected, but ${why}.`);

  let url: URL;
  try {
    // A header is read as Latin-1, but servers put UTF-8 in this one.
    url = urlOf(Buffer.from(location, 'latin1').toString(), sent.url);
  } catch {
    throw failure('not to an HTTP URL without a login');
  }
  const headers = new Headers(sent.headers);
  if (url.origin !== sent.url.origin) {
    for (const name of [...CREDENTIALS, ...siteHeaders.keys()]) if (!ABOUT_BODY.includes(name)) headers.delete(name);
  }
  const becomesGet = status === 303 ? sent.method !== 'HEAD' : status < 303 && sent.method === 'POST';
  if (becomesGet) {
    for (const name of ABOUT_BODY) headers.delete(name);
    return { url, method: 'GET', headers, body: null };
  }
  if (Symbol.asyncIterator in Object(sent.body)) throw failure('its body is a stream, which cannot be sent twice');
  return { url, method: sent.method, headers, body: sent.body };
}
