/** A class that neither JSON nor a deep comparison can see into. */
export class Money {
  readonly #cents: bigint;

  constructor(cents: string | number | bigint) {
    this.#cents = BigInt(cents);
  }

  plus(other: Money): Money {
    return new Money(this.#cents + other.#cents);
  }

  toString(): string {
    return String(this.#cents);
  }
}

export const types = { Money: { class: Money, encode: String, decode: (text: string) => new Money(text) } };

/** A copy of a value in which each instance shows, as `Money 5`. */
export function spelled(value: unknown) {
  return JSON.parse(JSON.stringify(value, (_, member) => (member instanceof Money ? `Money ${member}` : member)));
}
