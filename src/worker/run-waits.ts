// The calls of `result()` that are under way in this process, and who awaits each. An `AsyncLocalStorage` would tell,
// but on Node 20 it slows every promise of the process. V8's async stack trace tells too, and costs nothing until it is
// asked for: a wait is woken, and reads the names of the functions that await it.

/** Functions between a handler's `result()` and its execution. A deeper call is not traced. */
const MAX_FRAMES = 200;

/** Is given the names of the async functions that await a run, innermost first. */
type Inspector = (awaiters: string[]) => void;

export interface RunWait {
  readonly serial: number;
  /** Calls `inspector` in a microtask, unless the wait has ended. */
  wake: (inspector: Inspector | undefined) => void;
  /** Called before the awaiter goes on. */
  onEnd: (() => void) | undefined;
}

interface RunWaits {
  /** How many runs this process has started or awaited. A wait's serial is the count that it made. */
  count: number;
  readonly open: Map<number, RunWait>;
}

// One for the process, since nothing ties a worker to the client that its handlers use, which may even come from a second
// copy of the package.
const RUN_WAITS = Symbol.for('amends.runWaits');
export const runWaits: RunWaits = ((globalThis as { [RUN_WAITS]?: RunWaits })[RUN_WAITS] ??= {
  count: 0,
  open: new Map(),
});

export function noteRunStart(): void {
  runWaits.count++;
}

/** Settles as `result` does, and is among the open waits until then. */
export async function awaitRun<Result>(result: Promise<Result>): Promise<Result> {
  const serial = ++runWaits.count;
  const wait: RunWait = { serial, wake: () => undefined, onEnd: undefined };
  runWaits.open.set(serial, wait);
  const end = () => {
    runWaits.open.delete(serial);
    wait.wake(undefined);
  };
  result.then(end, end);
  while (runWaits.open.has(serial)) {
    const inspector = await new Promise<Inspector | undefined>((wake) => (wait.wake = wake));
    inspector?.(awaitersOfCaller());
  }
  wait.onEnd?.();
  return await result;
}

/** Puts `name` among the awaiters of whatever `work` awaits. Nothing else may await `work`, or V8 stops its trace there. */
export function awaitUnderName(name: string, work: Promise<void>): void {
  const named: Record<string, () => Promise<void>> = {
    async [name]() {
      await work;
    },
  };
  void named[name]?.();
}

function awaitersOfCaller(): string[] {
  const [limit, prepare] = [Error.stackTraceLimit, Reflect.get(Error, 'prepareStackTrace') as unknown];
  // `Reflect.set` does not throw under --frozen-intrinsics, where the stack then comes as text, and names nobody.
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: NodeJS.CallSite[]) =>
    frames.map((frame) => frame.getFunctionName() ?? ''),
  );
  const names: unknown = new Error().stack;
  Reflect.set(Error, 'stackTraceLimit', limit);
  Reflect.set(Error, 'prepareStackTrace', prepare);
  return Array.isArray(names) ? (names as string[]) : [];
}
