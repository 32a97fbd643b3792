import type { HistoryEntry } from '../api/types.js';
import { addressOf } from '../core/copies.js';
import { isInside, type Layout } from '../plan/layout.js';
import { formatDuration } from '../time/duration.js';
import { LiveArea } from './live-area.js';
import { activityAfter, historyLine } from './render/history.js';
import { printable } from '../values/printable.js';
import type { Channel } from './terminal.js';

const spinner = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';

/** Shows a run as it goes: a line for each event, except that on a terminal the busy steps are redrawn in place. */
export class Progress {
  private readonly busy = new Map<string, { activity: string; since: number }>();
  private readonly lastSetbacks = new Map<string | undefined, HistoryEntry>();
  private readonly live: LiveArea | undefined;
  private readonly startedAt = Date.now();
  private closed = false;

  constructor(
    private readonly channel: Channel,
    private readonly layout: Layout = [],
  ) {
    this.live = channel.interactive ? new LiveArea(channel, (maxRows) => this.busyLines(maxRows)) : undefined;
  }

  add(entries: HistoryEntry[]): void {
    if (this.closed) return;
    const lines = entries.flatMap((entry) => this.take(entry) ?? []);
    (this.live ?? this.channel).print(lines);
  }

  close(): void {
    this.closed = true;
    this.live?.close();
  }

  private take(entry: HistoryEntry): string | undefined {
    const { step, type, error } = entry;
    if (step !== undefined && (type === 'round' || type === 'succeeded')) this.endRound(step);
    const activity = activityAfter(entry);
    const previous = step === undefined ? undefined : this.busy.get(step);
    if (step !== undefined && activity !== undefined) this.busy.set(step, { activity, since: entry.at.getTime() });
    else if (step !== undefined && !entry.late) this.busy.delete(step);
    if (activity !== undefined && (this.live || activity === previous?.activity)) return undefined;

    // One error passes from the attempt to its step and on to the run. It is told once.
    const setback = this.lastSetbacks.get(step ?? error?.step);
    if (error) this.lastSetbacks.set(step, entry);
    const passedOn =
      (type === 'failed' || type === 'waived' || type === 'aborting') && setback?.error?.message === error?.message;
    // A refusal is final, so the failure that follows it is no news.
    if (passedOn && type === 'failed' && setback?.type === 'refused') return undefined;
    const line = historyLine(passedOn ? { ...entry, error: undefined } : entry, this.channel.paint);
    return line && `${this.margin(entry.at.getTime() - this.startedAt)} ${line}`;
  }

  /** No entry says that a signal or a sleep has lost its race, so a loop would leave one waiting for each round. */
  private endRound(name: string): void {
    const { layout } = this;
    const loop = addressOf(layout, name);
    if (loop?.plan.kind !== 'loop') return;
    for (const steps of [this.busy, this.lastSetbacks]) {
      for (const step of steps.keys()) {
        const address = step === undefined ? undefined : addressOf(layout, step);
        if (step === undefined || !address || !isInside(layout, address.plan.id, loop.plan.id)) continue;
        if (loop.items.every((index, depth) => address.items[depth] === index)) steps.delete(step);
      }
    }
  }

  private busyLines(maxRows: number): string[] {
    const { paint } = this.channel;
    const now = Date.now();
    const mark = paint('cyan', spinner.charAt(Math.floor(now / 100) % spinner.length));
    const shown = [...this.busy].slice(0, this.busy.size > maxRows ? maxRows - 1 : maxRows);
    const lines = shown.map(([step, { activity, since }]) => {
      const elapsed = paint('dim', formatDuration(Math.max(0, now - since)));
      return `${this.margin()} ${mark} ${paint('bold', printable(step))} ${activity}  ${elapsed}`;
    });
    const hidden = this.busy.size - shown.length;
    return hidden > 0 ? [...lines, `${this.margin()}   and ${hidden} more`] : lines;
  }

  private margin(elapsed?: number): string {
    return this.channel.paint('dim', (elapsed === undefined ? '' : formatDuration(Math.max(0, elapsed))).padStart(7));
  }
}
