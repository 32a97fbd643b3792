// A migration that exists only for the tests. Nothing in it is safe to do twice, so a repeat shows.

export const ENTRIES = 700;
const numbered = (letter) => Array.from({ length: ENTRIES }, (_, index) => [`${letter}${1000 + index}`, index]);

/** Entries that no release stores, for the migration to work on. */
export const before = numbered('x').map(([key, index]) => [key, String(index)]);

export const after = [
  ...numbered('x').map(([key, index]) => [key, String(2 * index)]),
  ...numbered('y').map(([key, index]) => [key, `twice ${index} is ${2 * index}`]),
];

export const doubling = (to) => ({
  to,
  passes: [
    { range: { gte: 'x', lt: 'y' }, rewrite: ([key, value]) => [[key, String(2 * value)]] },
    {
      range: { gte: 'x', lt: 'y' },
      async rewrite([key, value], log) {
        const index = key.replace('x', 'y');
        return [[index, `${(await log.get(index)) ?? ''}twice ${value / 2} is ${value}`]];
      },
    },
  ],
});
