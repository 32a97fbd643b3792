/** No name is longer, and the distance between two texts costs the product of their lengths. */
const MAX_WORD_CHARS = 200;

/** ` Did you mean "order"?` if one of the names is a slip of the fingers away from what was given, and otherwise ''. */
export function didYouMean(given: string, names: Iterable<string>): string {
  if (given.length > MAX_WORD_CHARS) return '';
  let nearest: string | undefined;
  // Any two short words are only a few slips apart.
  let least = given.length < 3 ? 1 : given.length < 6 ? 2 : 3;
  for (const name of names) {
    if (name === given) return '';
    if (Math.abs(name.length - given.length) >= least) continue;
    const slips = distance(given.toLowerCase(), name.toLowerCase());
    if (slips < least) [nearest, least] = [name, slips];
  }
  return nearest === undefined ? '' : ` Did you mean "${nearest}"?`;
}

/** How many characters must be added, dropped, changed or swapped with their neighbour. */
function distance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number) => (i === 0 || j === 0 ? i + j : (rows[i - 1]?.[j - 1] ?? Infinity));
  for (let i = 1; i <= a.length; i++) {
    const row: number[] = [];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const changed = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, changed, swapped ? at(i - 2, j - 2) + 1 : Infinity));
    }
  }
  return at(a.length, b.length);
}
