import { pending, Refusal, sequence, type Site } from 'amends';
import { simulate } from 'amends/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { define, refusing, start } from './runs.js';

const resultOf = async (flow, input, options = {}) => (await simulate(flow, input, options)).result;

function spySite(extra: Partial<Site> = {}) {
  const calls: string[] = [];
  const note = ({ step, kind, handler, succeeded }) => calls.push(`${kind} ${step} ${handler} ${succeeded}`);
  const site: Site<{ tool: string }> = {
    name: 'spy',
    call: (call, handler) => (note(call), handler({ tool: 'spanner' })),
    ...extra,
  };
  return { site, calls, note };
}

test('a site wraps each call, adds to the context, and learns of a logged success even with no output', async () => {
  const { site, calls } = spySite();
  const tools: string[] = [];
  const use = ({ tool }) => void tools.push(tool);
  const flow = define((step) => sequence(step.compensatable('a', { site, run: use, compensate: use }), refusing(step)));
  expect((await resultOf(flow, 1)).status).toBe('aborted');
  expect(calls).toEqual(['compensatable a run false', 'compensatable a compensate true']);
  expect(tools).toEqual(['spanner', 'spanner']);
});

test('a site is told of a notice as of a retriable step', async () => {
  const { site, calls } = spySite();
  await resultOf(
    define((step) => step.notify('a', { site, run: () => 1 })),
    1,
  );
  expect(calls).toEqual(['retriable a run false']);
});

test("a site's own members named token and cause take the place of the engine's", async () => {
  const site = { name: 'api', call: (_call, handler) => handler({ token: 'bearer', cause: 'charity' }) };
  const seen: string[] = [];
  const note = ({ token, cause }) => void seen.push(`${token} ${cause}`);
  const options = { site, retry: { attempts: 1 }, compensate: note };
  const run = await start((step) =>
    step.compensatable('a', { ...options, run: (context) => (note(context), pending('t', { timeout: 1 })) }),
  );
  expect((await run.result()).status).toBe('aborted');
  expect(seen).toEqual(['bearer charity', 'bearer charity']);
});

test('an output that a site has kept is not put through the schema again', async () => {
  let kept: string | undefined;
  const { site } = spySite({
    async call({ attempt }, handler) {
      kept ??= await handler({});
      if (attempt === 1) throw new Error('Lost.');
      return kept;
    },
  });
  const output = z.number().transform((n) => new Date(n + 1));
  const flow = define((step) => step.retriable('a', { site, output, run: () => 1 }));
  expect(await resultOf(flow, 1)).toMatchObject({ status: 'committed', output: new Date(2) });
});

test.for([
  ['a handler that returns a bad output', {}, () => () => 1, 'cannot be stored'],
  ['a site that returns nothing', { call: async () => undefined }, () => 1, 'must resolve to the text'],
  ['a site that returns a text of its own', { call: async () => 'done' }, () => 1, 'must resolve to the text'],
])('%s has its step undone', async ([, extra, run, message]) => {
  const { site } = spySite(extra);
  const result = await resultOf(
    define((step) => step.compensatable('a', { site, run, compensate: () => {} })),
    1,
  );
  expect(result).toMatchObject({ error: { name: 'InvalidOutputError', message: expect.stringContaining(message) } });
});

test('a site cannot replace a member of the context', async () => {
  const { site } = spySite({ call: (_, handler) => handler({ key: 'mine' }) });
  const result = await resultOf(
    define((step) => step.read('a', { site, run: () => 1 })),
    1,
  );
  expect(result).toMatchObject({ error: { message: expect.stringContaining('cannot add "key"') } });
});

test('a site supplies commit, abort and resolve', async () => {
  const { site, calls, note } = spySite({
    commit: async (call) => note(call),
    abort: async (call) => note(call),
    resolve: async (call) => (note(call), Promise.reject(new Refusal())),
  });
  const flow = define((step) =>
    sequence(
      step.prepared('a', { site, prepare: () => 1 }),
      step.pivot('b', { site, run: ({ input }) => (input === 'fail' ? Promise.reject(new Error('Lost.')) : 2) }),
    ),
  );
  await resultOf(flow, 'fine');
  expect(calls.splice(0).slice(2)).toEqual(['prepared a commit true']);
  await resultOf(flow, 'fail');
  expect(calls.slice(2)).toEqual(['pivot b resolve false', 'prepared a abort true']);
});

test('a step whose forward handler is stubbed never reaches its site', async () => {
  const { site, calls } = spySite();
  const compensate = ({ tool }) => tool.length;
  const flow = define((step) => sequence(step.compensatable('a', { site, run: () => 1, compensate }), refusing(step)));
  expect((await resultOf(flow, 1, { stubs: { a: () => 2 } })).status).toBe('aborted');
  expect(calls).toEqual([]);
  await resultOf(flow, 1, { stubs: { a: { compensate: () => {} } } });
  expect(calls).toEqual(['compensatable a run false']);
});

const call = () => {};
test.for([
  [{ site: {} }, 'an object with no "call" method'],
  [{ site: { call } }, 'The name of the site of pivot step "a" must be text'],
  [{ site: { name: 's', call, resolve: true } }, '"resolve" of the site of pivot step "a" must be a method'],
  [{ site: { name: 's', call, commit: call } }, 'both "commit" and "abort", or neither'],
  [{ site: { name: 's', call, resolve: call }, resolve: call }, 'The site "s" carries out "resolve" itself'],
])('%j is refused', ([options, message]) => {
  expect(() => define((step) => step.pivot('a', { run: call, ...options }))).toThrow(message);
});
