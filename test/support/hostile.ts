export function revoked(target = {}) {
  const { proxy, revoke } = Proxy.revocable(target, {});
  revoke();
  return proxy;
}

const explode = () => {
  throw revoked();
};
const withGetters = (get, ...names) =>
  Object.defineProperties(
    new Error('Odd.'),
    Object.fromEntries(names.map((name) => [name, { get, enumerable: true }])),
  );
const endless = () => new Proxy({ stack: '' }, { getPrototypeOf: endless });

/** Makers of values that resist being looked at. */
export const hostileValues = {
  'a revoked proxy': revoked,
  'a revoked function': () => revoked(() => undefined),
  'a proxy whose traps throw': () => new Proxy({}, new Proxy({}, { get: () => explode })),
  'a proxy that has everything': () => new Proxy({}, { has: () => true }),
  'a proxy with endless prototypes': endless,
  'an error whose getters throw': () => withGetters(explode, 'stack', 'name', 'message', 'cause', 'errors', 'code'),
  'an error whose getters reject': () => withGetters(async () => explode(), 'details', 'cause'),
  'an error whose message is no text': () => Object.assign(new Error(), { message: Symbol('odd') }),
  'an error that holds revoked proxies': () => new AggregateError([revoked()], '', { cause: revoked() }),
  'an object with no prototype': () => Object.create(null),
};
