import { createHash, timingSafeEqual } from 'node:crypto';
import { isIPv4 } from 'node:net';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';
import { Problem } from './problem.js';

export type Access = 'read' | 'write';

export interface GuardOptions {
  token?: string | false;
  readToken?: string;
  hosts?: readonly string[];
}

const MIN_TOKEN_CHARS = 16;

/** Whether only this machine can be meant by a name or an address. */
export function isLoopback(host: string): boolean {
  return ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));
}

/** Decides who may ask what. No message of its own holds a token, right or wrong. */
export class Guard {
  readonly #digests = new Map<Access, Buffer>();
  readonly #hosts: string[];

  constructor({ token, readToken, hosts = [] }: GuardOptions) {
    if (token !== undefined && token !== false) this.#digests.set('write', digestOf(checkToken(token, 'The token')));
    if (readToken !== undefined) this.#digests.set('read', digestOf(checkToken(readToken, 'The read-only token')));
    if (readToken !== undefined && readToken === token) throw invalid('The two tokens must differ.');
    if (!Array.isArray(hosts)) throw invalid(`"hosts" must be a list of names, but it is ${describeValue(hosts)}.`);
    this.#hosts = hosts.map(checkHost);
  }

  get wantsToken(): boolean {
    return this.#digests.size > 0;
  }

  /**
   * A page whose own name has been made to point here is of the same origin as far as a browser can tell, and only
   * its `Host` gives it away. It cannot have a token, so with one any name will do unless some are listed.
   */
  checkHost(request: Request): void {
    const name = hostOf(request)?.hostname ?? '';
    if (isLoopback(name) || this.#hosts.includes(name) || (this.wantsToken && this.#hosts.length === 0)) return;
    throw new Problem(403, `This server does not answer to "${name}". To allow it, use --allow-host or "hosts".`);
  }

  /** Refuses what a page of another site, or of another port on this one, has a browser send. */
  checkOrigin(request: Request): void {
    const origin = request.headers.get('origin');
    const site = request.headers.get('sec-fetch-site');
    if (site === 'same-origin') return;
    const from = origin !== null && URL.canParse(origin) ? new URL(origin) : undefined;
    const own = hostOf(request, from?.protocol);
    // A proxy may have put its upstream's name in `Host`. The name that the browser used is then a listed one.
    const isOwn = from && (from.host === own?.host || (from.hostname !== own?.hostname && this.#lists(from)));
    if ((origin === null || isOwn) && (site === null || site === 'none')) return;
    throw new Problem(403, 'Requests from the pages of other sites are refused.');
  }

  /** Throws unless the request's token allows `needed`. Returns all that it allows. */
  authorise(request: Request, needed: Access): Access {
    if (!this.wantsToken) return 'write';
    const given = /^Bearer +(\S+)$/i.exec(request.headers.get('authorization') ?? '')?.[1];
    // Digests have one length, and each is compared, so the time taken says nothing about either token.
    const digest = digestOf(given ?? '');
    const [access] = [...this.#digests].filter(([, known]) => timingSafeEqual(known, digest)).map(([grant]) => grant);
    if (access === undefined) {
      const message = given ? 'The token is wrong.' : 'Send a token, as "Authorization: Bearer <token>".';
      throw new Problem(401, message, { 'www-authenticate': 'Bearer realm="amends"' });
    }
    if (needed === 'write' && access === 'read') throw new Problem(403, 'This token may only read.');
    return access;
  }

  #lists({ hostname, port }: URL): boolean {
    return port === '' && this.#hosts.includes(hostname);
  }
}

function hostOf(request: Request, protocol = 'http:'): URL | undefined {
  const host = request.headers.get('host') ?? new URL(request.url).host;
  const address = `${protocol}//${host}`;
  return /^[\w.:[\]-]+$/.test(host) && URL.canParse(address) ? new URL(address) : undefined;
}

function checkToken(token: unknown, what: string): string {
  if (typeof token === 'string' && token.length >= MIN_TOKEN_CHARS && /^[!-~]+$/.test(token)) return token;
  throw invalid(
    `${what} must be at least ${MIN_TOKEN_CHARS} ASCII characters with no space. "openssl rand -hex 24" makes one.`,
  );
}

function checkHost(host: unknown): string {
  const address = `http://${String(host)}`;
  const isName = typeof host === 'string' && /^([\w.-]+|\[[\da-f:]+\])$/i.test(host) && URL.canParse(address);
  if (isName) return new URL(address).hostname;
  throw invalid(`An allowed host is a name with no port, such as ops.example.com, but one is ${describeValue(host)}.`);
}

function digestOf(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}

function invalid(message: string): AmendsError {
  return new AmendsError('InvalidOptionError', message);
}
