import type { Channel } from './terminal.js';

const FRAME_MS = 100;
const withoutWrapping = (text: string) => `\u001b[?7l${text}\u001b[?7h`;
const eraseLinesAbove = (count: number) => `\u001b[${count}F\u001b[J`;

/**
 * A few lines at the foot of a terminal that are redrawn in place. Anything else that the process prints, a handler's
 * `console.log` included, scrolls above them. Lines are clipped by the terminal, so each takes exactly one row.
 */
export class LiveArea {
  private rowsDrawn = 0;
  /** Drawing now would break into a line that somebody else has not finished. */
  private midLine = false;
  private readonly timer = setInterval(() => this.redraw(), FRAME_MS).unref();
  private readonly restores = [process.stdout, process.stderr]
    .filter((stream) => stream.isTTY)
    .map((stream) => this.yieldTo(stream));

  constructor(
    private readonly channel: Channel,
    private readonly lines: (maxRows: number) => string[],
  ) {}

  /** Prints lines that stay. */
  print(lines: string[]): void {
    if (lines.length === 0) return;
    this.erase();
    this.channel.print(this.midLine ? ['', ...lines] : lines);
    this.midLine = false;
  }

  close(): void {
    clearInterval(this.timer);
    this.erase();
    for (const restore of this.restores) restore();
  }

  private redraw(): void {
    if (this.midLine) return;
    // The cursor cannot climb back to a row that has scrolled off the screen.
    const lines = this.lines(Math.max(1, (this.channel.stream.rows || 24) - 2));
    const erase = this.rowsDrawn > 0 ? eraseLinesAbove(this.rowsDrawn) : '';
    const draw = lines.map((line) => `${withoutWrapping(line)}\n`).join('');
    if (erase + draw !== '') this.channel.write(erase + draw);
    this.rowsDrawn = lines.length;
  }

  private erase(): void {
    if (this.rowsDrawn > 0) this.channel.write(eraseLinesAbove(this.rowsDrawn));
    this.rowsDrawn = 0;
  }

  private yieldTo(stream: NodeJS.WriteStream): () => void {
    const write = stream.write.bind(stream);
    stream.write = (...args: unknown[]) => {
      const [chunk] = args as [string | Uint8Array];
      this.erase();
      if (chunk.length > 0) this.midLine = chunk.at(-1) !== '\n' && chunk.at(-1) !== 0x0a;
      return write(...(args as Parameters<typeof write>));
    };
    return () => (stream.write = write);
  }
}
