/**
 * What becomes of a request on its way. A carrier gives the same word to the client and to the server.
 *
 * - `direct`: it goes once to one coordinator, and ends with it.
 * - `queued`: it is kept until some coordinator answers, so several may carry it out.
 * - `lossy`: as `queued`, but it may be lost or doubled, and the server is not told when it is withdrawn. So the client
 *   repeats it for as long as it wants an answer.
 */
export type Delivery = 'direct' | 'queued' | 'lossy';

/** What a carrier knows of the coordinator. `message` is for the error of a call that is given up. */
export type Liveness =
  | { state: 'up' }
  // The carrier is still finding out, which it does in bounded time.
  | { state: 'checking' }
  // Only an answer would show that it is up.
  | { state: 'silent'; message: string }
  | { state: 'down'; message: string }
  // It is down and has never been seen, so the address may be wrong.
  | { state: 'neverSeen'; message: string };

/** A request that waits for its answer. */
export interface Call {
  /** Unique among one client's calls. */
  readonly number: number;
  readonly request: string;
  /** Only the first use counts. */
  readonly settle: (answer: string | Error) => void;
}

/** Moves text between an `RpcClient` and an `RpcServer`. It knows no method, and gives no call up for being slow. */
export interface Carrier {
  readonly delivery: Delivery;
  /** How long a call waits while the coordinator is not known to be up. */
  readonly timeoutMs: number;
  /** The message of a `ClosedError`. */
  readonly closedMessage: string;
  open?(): Promise<void>;
  /** Once for each call, and again from time to time if delivery is `lossy`. */
  send(call: Call): void;
  /** The call has ended, answered or not. */
  forget(call: Call): void;
  /** False only if no coordinator can have seen it. */
  mayHaveArrived(call: Call): boolean;
  /** The client asks twice a second. */
  check(): Liveness;
  /** Every call has been forgotten by now. */
  close?(): Promise<void>;
}
