import type { Cancel, Clock } from '../../clock.js';

const LATER_MS = 20;

/** Gathers all that is said to each recipient in one turn of the event loop into one message. */
export class Outbox<Message> {
  #drafts = new Map<string, Message>();
  #due = false;
  #cancelWait: Cancel | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly blank: () => Message,
    private readonly send: (recipient: string, message: Message) => void,
  ) {}

  /** The message that will go to a recipient next, to be added to. */
  to(recipient: string): Message {
    if (!this.#due) this.clock.defer(() => this.flush());
    this.#due = true;
    return this.#draft(recipient);
  }

  /** The same, for what is in no hurry. It goes with the next message, or alone after a short while. */
  laterTo(recipient: string): Message {
    this.#cancelWait ??= this.clock.after(LATER_MS, () => this.flush());
    return this.#draft(recipient);
  }

  flush(): void {
    this.#due = false;
    this.#cancelWait?.();
    this.#cancelWait = undefined;
    if (this.#drafts.size === 0) return;
    const drafts = this.#drafts;
    this.#drafts = new Map();
    for (const [recipient, message] of drafts) this.send(recipient, message);
  }

  #draft(recipient: string): Message {
    let draft = this.#drafts.get(recipient);
    if (!draft) this.#drafts.set(recipient, (draft = this.blank()));
    return draft;
  }
}
