import { once } from 'node:events';
import { serve as serveFetch } from '@hono/node-server';
import { defineWorkflow, sequence } from 'amends';
import { domain, keyLocks } from 'amends/isolation';
import { Hono } from 'hono';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { consoleHandler } from '../../src/console/index.js';
import { howToGetChromium } from '../support/chromium.js';
import { open } from '../support/engines.js';
import { billing, parcels, pay } from '../support/flows.js';
import { fanOut, READ_TOKEN, serve, shop, TOKEN } from './rig.js';

const executablePath = inject('chromium');
const suite = executablePath ? describe : describe.skip;

suite(executablePath ? 'in Chromium' : `in Chromium (${howToGetChromium})`, { timeout: 90_000 }, () => {
  let browser;
  beforeAll(async () => void (browser = await chromium.launch({ executablePath })));
  afterAll(() => browser?.close());

  /** A tab that fails its test if it throws, breaks the page's policy, or asks any other server for anything. */
  async function visit(url, hash = '', options = {}) {
    const page = await browser.newPage(options);
    const faults: string[] = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('dialog', (dialog) => faults.push(`a script opened a ${dialog.type()}`));
    page.on('console', (line) => /Content Security Policy|Trusted/.test(line.text()) && faults.push(line.text()));
    page.on('request', (request) => request.url().startsWith(url) || faults.push(`it asked for ${request.url()}`));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(`${url}/${hash}`);
    return Object.assign(page, {
      press: (name) => page.getByRole('button', { name, exact: true }).click(),
      shows: (selector, text) =>
        expect.poll(() => page.locator(selector).allInnerTexts().then(String), { timeout: 30_000 }).toContain(text),
    });
  }

  test('a stuck run is found, understood and resolved, and commits', async () => {
    const { workflows, calls } = shop();
    const { url, engine } = await serve(workflows);
    const page = await visit(url);
    await page.shows('main', 'No runs yet');
    const run = await engine.start('order', { sku: 'book', card: 'odd' }, { id: 'order/17' });
    await engine.start('order', { sku: 'pen' }, { id: 'newer' });
    await page.shows('.tile[data-tone=alarm]', '1');
    await page.shows('tbody', 'newer');
    expect(await page.locator('tbody a').allInnerTexts()).toEqual(['order/17', 'newer']);

    await page.getByRole('link', { name: 'order/17' }).click();
    await page.shows('.standing', '"charge" may have taken effect');
    await page.shows('.inspector', 'The bank hung up');
    await page.press('Resolve…');
    await page.getByLabel('It did not happen').check();
    await page.shows('dialog', 'It undoes "reserve"');
    await page.getByLabel('It happened').check();
    await page.shows('dialog', 'the run will commit');
    await page.getByLabel('receipt').fill('r-42');
    await page.getByLabel('at', { exact: true }).fill('yesterday');
    await page.press('Resolve');
    await page.shows('dialog [role=alert]', 'The output of "charge"');
    expect(await run.status()).toBe('stuck');

    await page.getByLabel('at', { exact: true }).fill('');
    await page.press('Resolve');
    await page.shows('h1', 'committed');
    await page.shows('.graph', 'past the point of no return');
    await page.shows('.caption', 'choice 2 · taken');
    expect((await run.result()).kept.charge).toEqual({ receipt: 'r-42' });
    expect(calls).toEqual(['charge', 'charge']);
  });

  test('a run that has not begun, and one that awaits a webhook, say so', async () => {
    const { url, engine } = await serve([pay]);
    await engine.start(pay, { token: 'later' }, { id: 'later', at: '2999-01-01' });
    const run = await engine.start(pay, { token: 'pi_1' }, { id: 'now' });
    const page = await visit(url, '#/runs/later');
    await page.shows('.standing', 'The run begins at');
    await page.shows('.history', 'is stored, to begin at');

    await page.goto(`${url}/#/runs/now`);
    await page.shows('.inspector', 'pi_1');
    await page.shows('.timeline', 'awaiting');
    await page.shows('.step[data-state=failed]', 'remind');
    await page.press('Cancel…');
    await page.shows('dialog', 'does not withdraw the call of "charge"');
    await page.press('Cancel the run');
    await engine.complete('pi_1', { refused: 'Declined.' });
    await page.shows('.history', 'is told that pi_1 was refused');
    expect((await run.result()).status).toBe('aborted');
  });

  test('a loop is paged by its rounds, and a signal goes to the round or item that waits', async () => {
    const { url, engine } = await serve([billing, parcels]);
    await engine.start(billing, -1, { id: 'none' });
    const long = await engine.start(billing, 130, { id: 'long' });
    const two = await engine.start(parcels, null, { id: 'two' });
    const page = await visit(url, '#/runs/none');
    await page.shows('.group', 'loop months · 0 rounds');

    await page.goto(`${url}/#/runs/long`);
    await page.shows('.caption', 'round 130');
    await page.press('97 more');
    await page.shows('.caption', 'round 125');
    await page.press('loop months · 131 rounds');
    await page.shows('.inspector', '31 earlier rounds');
    await page.press('Signal…');
    await long.signal('more');
    await page.press('Send the signal');
    await page.shows('.group', '133 rounds');

    await page.goto(`${url}/#/runs/two`);
    await page.locator('.step[title="scan[1]"]').click();
    await page.press('Signal this step…');
    await page.getByLabel('at', { exact: true }).fill('2030-01-02T03:04:05Z');
    await page.press('Send the signal');
    await two.outputOf('scan[1]');
    expect((await two.describe()).steps['scan[0]'].state).toBe('waiting');
  });

  test('a stuck run is retried by keyboard alone, on a phone', async () => {
    const { workflows, bank } = shop();
    const { url, engine, reaches } = await serve(workflows);
    await engine.start('order', { sku: 'book', card: 'odd' }, { id: 'x'.repeat(200) });
    await reaches('x'.repeat(200), 'stuck');
    bank.down = false;
    const page = await visit(url, '', { viewport: { width: 360, height: 700 } });
    const choose = async (text) => {
      await page.shows('body', text);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
      for (let tabs = 0; !(await page.evaluate('document.activeElement.innerText')).startsWith(text); tabs++) {
        expect(tabs).toBeLessThan(30);
        await page.keyboard.press('Tab');
      }
      await page.keyboard.press('Enter');
    };
    await choose('xxx');
    await choose('Retry…');
    await page.shows('dialog', 'it could happen twice');
    await choose('Retry now');
    await page.shows('h1', 'committed');
  });

  test('markup in an id, an input or an error stays text', async () => {
    const markup = '<img src=x onerror=alert(1)><script>alert(2)</script><b id=planted>';
    const { url, engine, reaches } = await serve(shop().workflows);
    await engine.start('order', { sku: markup, card: markup }, { id: `${markup}\u202e` });
    await reaches(`${markup}\u202e`, 'stuck');
    const page = await visit(url);
    const planted = () => page.locator('#planted, main img, main script, dialog img').count();
    await page.shows('tbody', `${markup}\\u202e`);
    expect(await planted()).toBe(0);
    await page.locator('tbody a').click();
    for (const part of ['h1', '.last-error', '.error', '.history', '[aria-label=Input]'])
      await page.shows(part, markup);
    await page.press('Cancel…');
    await page.shows('dialog h2', markup);
    expect(await planted()).toBe(0);
  });

  test('runs are started from the form, signalled, undone and cancelled, each only once it is confirmed', async () => {
    const { workflows, calls } = shop();
    const { url, engine } = await serve(workflows);
    const page = await visit(url, '#/workflows');
    await page.getByRole('link', { name: 'order', exact: true }).click();
    await page.shows('.graph', 'point of no return');
    await page.press('Start a run');
    await page.getByLabel('sku').fill('book');
    await page.getByLabel('card').fill('declined');
    await page.press('Start the run');
    await page.shows('.standing', 'aborted because "charge" failed');
    expect(await page.locator('.canvas .edge.undo').count()).toBe(1);

    await engine.start('approval', {}, { id: 'a' });
    await page.goto(`${url}/#/runs/a`);
    await page.shows('.standing', '"decision" waits for its signal');
    await page.press('Signal…');
    await page.getByLabel('approved').selectOption('true');
    await page.press('Send the signal');
    await page.press('Undo…');
    await page.shows('dialog', 'It undoes "hold"');
    await page.press('Go back');
    expect(await engine.run('a').status()).toBe('committed');
    await page.press('Undo…');
    await page.press('Undo the run');
    await page.shows('h1', 'undone');

    await engine.start('approval', {}, { id: 'b' });
    await page.goto(`${url}/#/runs/b`);
    await page.press('Cancel…');
    await page.press('Cancel the run');
    await page.shows('h1', 'aborted');
    expect(calls).toEqual(['charge', 'release', 'unhold', 'unhold']);
  });

  test('a search keeps its focus through live updates, and filters narrow the list', async () => {
    const { url, engine } = await serve(shop().workflows);
    await engine.start('approval', {}, { id: 'apple' });
    await engine.start('order', { sku: 'book' }, { id: 'pear' });
    const page = await visit(url);
    const listed = (ids) => expect.poll(() => page.locator('tbody a').allInnerTexts()).toEqual(ids);
    await listed(['pear', 'apple']);
    await page.keyboard.type('/ap');
    await listed(['apple']);
    await engine.start('order', { sku: 'book' }, { id: 'apricot' });
    await listed(['apricot', 'apple']);
    await page.keyboard.type('r');
    await listed(['apricot']);
    await page.getByLabel('Workflow', { exact: true }).selectOption('approval');
    await page.getByRole('link', { name: 'Clear the filters' }).click();
    await page.locator('.tile', { hasText: 'waiting' }).click();
    await listed(['apple']);
  });

  test('progress shows live, and a run that lacks its version says so', async () => {
    let report;
    const slow = defineWorkflow({
      name: 'slow',
      input: z.any(),
      plan: (step) =>
        step.read('copy', { retry: { delay: 1 }, run: ({ progress }) => new Promise(() => (report = progress)) }),
    });
    const rig = await serve([slow]);
    await rig.engine.start(slow, {}, { id: 'a' });
    const page = await visit(rig.url, '#/runs/a');
    await page.shows('.standing', 'waits for "copy" to finish');
    report('3 of 10');
    await page.shows('.step', '3 of 10');
    rig.attach(await rig.restart([]));
    await page.reload();
    await page.shows('.standing', 'Version 1 of workflow "slow" is not loaded');
  });

  test('a run that waits for another links to it, and hides the key at which they meet', async () => {
    const transfer = defineWorkflow({
      name: 'transfer',
      input: z.object({ account: z.string() }),
      hide: ['account'],
      isolate: domain('bank', { sites: ['ledger'], policy: keyLocks() }),
      plan: (step) =>
        sequence(
          step.compensatable('debit', {
            site: 'ledger',
            touches: ({ input }) => [input.account],
            run() {},
            compensate() {},
          }),
          step.signal('go', { payload: z.any() }),
        ),
    });
    const { url, engine, reaches, get } = await serve([transfer]);
    for (const id of ['first', 'second']) {
      await engine.start(transfer, { account: 'DE89-3704' }, { id });
      await reaches(id, 'waiting');
    }
    const page = await visit(url, '#/runs/second');
    await page.shows('.sentence', '"debit" waits for run "first" at site "ledger"');
    for (const path of ['/ui/run?run=second', '/api/runs/second', '/api/runs'])
      expect((await get(path)).text).not.toContain('DE89');
    await page.locator('.standing').getByRole('link', { name: 'first' }).click();
    await page.shows('h1', 'first');
  });

  test('a large each opens on its stuck item, and can be paged', async () => {
    const { url, engine, reaches } = await serve([fanOut()]);
    await engine.start('fan-out', { items: 1200, bad: 700 }, { id: 'a' });
    await reaches('a', 'stuck');
    const page = await visit(url, '#/runs/a');
    await page.shows('.step[data-state=stuck]', 'send[700]');
    await page.press('498 more');
    await page.shows('.step', 'send[704]');
    expect(await page.locator('.step').count()).toBe(3);
  });

  test("mounted in an application's server, it works from its own path", async () => {
    const { engine } = await open(shop().workflows);
    const ops = consoleHandler(engine, { token: false, basePath: '/ops' });
    const app = new Hono().all('/ops/*', (context) => ops(context.req.raw));
    const server = serveFetch({ fetch: app.fetch, port: 0, hostname: '127.0.0.1' });
    onTestFinished(() => server.close().closeAllConnections());
    await once(server, 'listening');
    const page = await visit(`http://127.0.0.1:${server.address().port}`, 'ops');
    await page.shows('main', '/ops/api/runs');
    await page.press('Start a run');
    await page.press('Start the run');
    await page.shows('.standing', 'waits for its signal');
  });

  test('a token is asked for, and the read-only one is offered nothing to press', async () => {
    const { url, engine } = await serve(shop().workflows, { access: { token: TOKEN, readToken: READ_TOKEN } });
    await engine.start('approval', {}, { id: 'a' });
    const page = await visit(url, '#/runs/a');
    const signIn = async (token) => {
      await page.getByLabel('Token').fill(token);
      await page.press('Sign in');
    };
    await signIn('wrong');
    await page.shows('[role=alert]', 'That token is wrong');
    await signIn(READ_TOKEN);
    await page.shows('.standing', 'waits for its signal');
    expect(await page.locator('.buttons').count()).toBe(0);
    await page.press('Sign out');
    await signIn(TOKEN);
    await page.shows('.buttons', 'Cancel');
    expect([page.url().includes(TOKEN), await page.context().cookies()]).toEqual([false, []]);
  });
});
