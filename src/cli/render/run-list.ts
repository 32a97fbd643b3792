import type { RunSummary } from '../../api/types.js';
import { formatDuration } from '../../time/duration.js';
import { formatInstant } from './instant.js';
import type { Paint } from './paint.js';
import { printable, shortened } from '../../values/printable.js';
import { paintState } from './states.js';

const headings = ['ID', 'WORKFLOW', 'STATUS', 'STARTED', 'TOOK', 'WHY'];
const statusColumn = headings.indexOf('STATUS');

/** An id is never cut, because people copy it. A longer one only pushes its own row out of line. */
const MAX_COLUMN_CHARS = 48;

export function renderRunList(runs: RunSummary[], paint: Paint): string[] {
  const rows = runs.map((run) => ({ status: run.status, cells: cellsOf(run) }));
  const widths = headings.map((heading, column) =>
    Math.min(
      MAX_COLUMN_CHARS,
      rows.reduce((widest, { cells }) => Math.max(widest, cells[column]?.length ?? 0), heading.length),
    ),
  );
  const padded = (cells: string[]) => cells.map((cell, column) => cell.padEnd(widths[column] ?? 0));
  const shownHeadings = runs.some((run) => run.reason !== undefined) ? headings : headings.slice(0, -1);
  return [
    paint('dim', padded(shownHeadings).join('  ').trimEnd()),
    ...rows.map(({ status, cells }) =>
      padded(cells)
        .map((cell, column) => (column === statusColumn ? paintState(status, paint, cell) : cell))
        .join('  ')
        .trimEnd(),
    ),
  ];
}

function cellsOf({ id, workflow, version, status, startedAt, endedAt, reason }: RunSummary): string[] {
  const took = endedAt ? formatDuration(endedAt.getTime() - startedAt.getTime()) : '-';
  return [id, `${workflow} v${version}`, status, formatInstant(startedAt), took, shortened(reason ?? '', 100)].map(
    printable,
  );
}
