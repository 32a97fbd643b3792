import type { GroupCommit } from '../../storage/group-commit.js';
import type { Log } from '../../storage/log.js';
import type { Codec } from './records.js';

/** Values of one kind, each under a key of its own, which no count or index follows. */
export class Table<Name, Value> {
  constructor(
    private readonly log: Log,
    private readonly commit: GroupCommit,
    private readonly keyOf: (name: Name) => string,
    private readonly codec: Codec<Value>,
  ) {}

  async get(name: Name): Promise<Value | undefined> {
    const text = await this.log.get(this.keyOf(name));
    return text === undefined ? undefined : this.codec.decode(text);
  }

  put(name: Name, value: Value): void {
    this.commit.add(this.keyOf(name), this.codec.encode(value));
  }

  /** So that opening a log in which nothing has changed writes nothing. */
  async putIfChanged(name: Name, value: Value): Promise<void> {
    const [key, text] = [this.keyOf(name), this.codec.encode(value)];
    if ((await this.log.get(key)) !== text) this.commit.add(key, text);
  }
}
