/** The facts of a stored record, read with no code of the engine's. A value may be on a later line, which a number names. */
export function factsIn(record) {
  const lines = record.split('\n');
  const isMoved = (key, value) => typeof value === 'number' && (key === 'input' || key === 'output');
  return JSON.parse(
    lines[0],
    lines.length > 1 ? (key, value) => (isMoved(key, value) ? lines[value] : value) : undefined,
  );
}
