import { expect, onTestFinished, test, vi } from 'vitest';
import type { HistoryEntry } from '../../src/api/types.js';
import { Progress } from '../../src/cli/progress.js';
import { Channel } from '../../src/cli/terminal.js';
import type { Layout } from '../../src/plan/layout.js';
import { definitionOf } from '../../src/plan/workflow.js';
import { billing } from '../support/flows.js';

/** A progress display, and the rows that a terminal would show after what it wrote. */
function display({ isTTY, layout }: { isTTY: boolean; layout?: Layout }) {
  vi.useFakeTimers();
  vi.stubEnv('TERM', 'xterm');
  let written = '';
  const stream = { isTTY, rows: 5, hasColors: () => false, write: (text: string) => (written += text) };
  const progress = new Progress(new Channel(stream as unknown as NodeJS.WriteStream), layout);
  onTestFinished(() => {
    progress.close();
    vi.useRealTimers();
    vi.unstubAllEnvs();
  });
  const screen = () => {
    const rows: string[] = [];
    const text = written.replaceAll('\u001b[', '^').replace(/\^\?7[lh]/g, '');
    for (const [, erased, row] of text.matchAll(/\^(\d+)F\^J|(.*)\n/g)) {
      if (row === undefined) rows.length -= Number(erased);
      else rows.push(row.slice(10));
    }
    return rows;
  };
  const add = (...entries: Omit<HistoryEntry, 'at'>[]) =>
    progress.add(entries.map((entry) => ({ ...entry, at: new Date() })));
  return { progress, add, screen };
}

test('on a terminal, a busy step is redrawn in place until it ends', () => {
  const { add, screen } = display({ isTTY: true });
  add({ type: 'dispatched', step: 'car' }, { type: 'dispatched', step: 'seat', handler: 'prepare' });
  vi.advanceTimersByTime(1500);
  expect(screen()).toEqual(['car running  1.5s', 'seat preparing  1.5s']);
  add({ type: 'succeeded', step: 'seat', handler: 'prepare' });
  vi.advanceTimersByTime(500);
  expect(screen()).toEqual(['seat held', 'car running  2s']);
});

test('the busy steps fit the screen, and are gone at the end', () => {
  const { add, progress, screen } = display({ isTTY: true });
  for (const step of 'abcdef') add({ type: 'dispatched', step });
  vi.advanceTimersByTime(100);
  expect(screen()).toEqual(['a running  100ms', 'b running  100ms', 'and 4 more']);
  progress.close();
  expect(screen()).toEqual([]);
});

test('in a pipe, each change is one line, and an error is told once', () => {
  const { add, screen } = display({ isTTY: false });
  const error = { name: 'Refusal', message: 'no\nfunds' };
  add(
    { type: 'started' },
    { type: 'dispatched', step: 'charge' },
    { type: 'claimed', step: 'charge' },
    { type: 'refused', step: 'charge', error },
    { type: 'failed', step: 'charge', error },
    { type: 'failed', error: { ...error, step: 'charge' } },
    { type: 'aborting', error: { ...error, step: 'charge' } },
  );
  expect(screen()).toEqual(['charge running', 'charge refused: no\\nfunds', 'the run is aborting']);
});

test('the signals that lost their races do not pile up as a loop goes on', () => {
  const { add, screen } = display({ isTTY: true, layout: definitionOf(billing).layout });
  for (const round of [0, 1]) {
    add({ type: 'round', step: 'months', round }, { type: 'waiting', step: `stop[${round}]`, for: 'signal' });
  }
  vi.advanceTimersByTime(100);
  expect(screen()).toEqual(['months begins round 0', 'months begins round 1', 'stop[1] waits for its signal  100ms']);
});
