import type { Service } from '../rpc/service.js';
import type { TimeSkipping } from './time-skipping.js';

interface Request {
  readonly make: (service: Service) => Promise<unknown>;
  readonly confirm: () => void;
}

/** Whoever sends a simulation its signals and outcomes. It makes a request again if a crash has cut that short. */
export class CarefulClient {
  readonly #unconfirmed = new Set<Request>();
  #service: Service | undefined;

  constructor(
    private readonly timeSkipping: TimeSkipping,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** Resolves once some coordinator has answered. It never rejects. */
  request(make: Request['make']): Promise<void> {
    return new Promise((confirm) => {
      const request = { make, confirm };
      this.#unconfirmed.add(request);
      if (this.#service) void this.#deliver(this.#service, request);
    });
  }

  connect(service: Service): void {
    this.#service = service;
    for (const request of this.#unconfirmed) void this.#deliver(service, request);
  }

  disconnect(): void {
    this.#service = undefined;
  }

  async #deliver(service: Service, request: Request): Promise<void> {
    // The schema of a payload or an output may do I/O.
    const lock = this.timeSkipping.lock('request', Infinity);
    try {
      await request.make(service);
    } catch (error) {
      if (service !== this.#service) return;
      // A run that has ended has no more use for a signal, and a step that has succeeded none for a refusal.
      if (!(error instanceof Error && error.name === 'RunStateError')) this.onFailure(error);
    } finally {
      lock.release();
    }
    this.#unconfirmed.delete(request);
    request.confirm();
  }
}
