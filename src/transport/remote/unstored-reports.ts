import { repeatDelayMsFor } from '../../rpc/frame.js';
import { TICK_MS } from './broker.js';
import { bytesOfReport, type Report } from './messages.js';

/** For large reports that have been sent and not yet answered. Further ones wait in the worker. */
const MAX_UNANSWERED_BYTES = 16 * 1024 * 1024;
/** A report this small never waits behind large ones. */
const SMALL_REPORT_BYTES = 16 * 1024;
const REPEAT_TICKS = 2;

interface Entry {
  readonly report: Report;
  /** What it counts for among the unanswered. */
  readonly bytes: number;
  onSent: (() => void) | undefined;
  /** Ticks since it was last sent. */
  ageTicks: number;
}

/** A worker's reports, from when they are made until it hears that they are on disk. */
export class UnstoredReports {
  // By the report's number, oldest first.
  readonly #sent = new Map<number, Entry>();
  readonly #held = new Map<number, Entry>();
  #sentBytes = 0;

  constructor(private readonly send: (report: Report) => void) {}

  get size(): number {
    return this.#sent.size + this.#held.size;
  }

  all(): Report[] {
    return [...this.#sent.values(), ...this.#held.values()].map(({ report }) => report);
  }

  /** `onSent` is called when it first leaves. */
  add(report: Report, onSent?: () => void): void {
    const bytes = bytesOfReport(report);
    this.#offer({ report, bytes: bytes > SMALL_REPORT_BYTES ? bytes : 0, onSent, ageTicks: 0 });
    this.#sendHeld();
  }

  stored(numbers: readonly number[]): void {
    for (const number of numbers) {
      this.#sentBytes -= this.#sent.get(number)?.bytes ?? 0;
      this.#sent.delete(number);
      this.#held.delete(number);
    }
    this.#sendHeld();
  }

  /** A large report that has gone unanswered goes to the back of the line, so one that Redis cannot take holds up no other. */
  repeat({ all }: { all: boolean }): void {
    for (const [number, entry] of [...this.#sent]) {
      if (!all && ++entry.ageTicks < REPEAT_TICKS + repeatDelayMsFor(entry.bytes) / TICK_MS) continue;
      this.#sent.delete(number);
      this.#sentBytes -= entry.bytes;
      this.#offer(entry);
    }
    this.#sendHeld();
  }

  #offer(entry: Entry): void {
    if (entry.bytes === 0) this.#send(entry);
    else this.#held.set(entry.report[0], entry);
  }

  #sendHeld(): void {
    for (const [number, entry] of this.#held) {
      if (this.#sentBytes > 0 && this.#sentBytes + entry.bytes > MAX_UNANSWERED_BYTES) return;
      this.#held.delete(number);
      this.#send(entry);
    }
  }

  #send(entry: Entry): void {
    const { report, onSent } = entry;
    this.#sent.set(report[0], entry);
    this.#sentBytes += entry.bytes;
    entry.ageTicks = 0;
    entry.onSent = undefined;
    this.send(report);
    onSent?.();
  }
}
