import { gatheredErrors, type ErrorInfo } from '../../values/error-info.js';
import { printable, shortened } from '../../values/printable.js';
import { preview } from './json.js';

const MAX_MESSAGE_CHARS = 1000;
const MAX_FIELD_CHARS = 60;
const MAX_FIELDS_CHARS = 300;

/** Shown in their own way, or not at all. */
const NOT_LISTED = ['name', 'message', 'code', 'step', 'stack', 'cause', 'moreErrors'];

/** An error, its fields, its members and then each of its causes, one a line. */
export function errorLines(error: ErrorInfo): string[] {
  const fields = Object.entries(error)
    .filter(([name, value]) => !NOT_LISTED.includes(name) && !Array.isArray(value))
    .map(([name, value]) => `${printable(name)}=${preview(value, MAX_FIELD_CHARS)}`);
  const [cause, ...rest] = error.cause ? errorLines(error.cause) : [];
  return [
    headline(error),
    ...(fields.length > 0 ? [`  ${shortened(fields.join(' '), MAX_FIELDS_CHARS)}`] : []),
    ...gatheredErrors(error).flatMap((member) =>
      errorLines(member).map((line, at) => `  ${at === 0 ? '-' : ' '} ${line}`),
    ),
    ...omitted(error).map((line) => `  - ${line}`),
    ...(cause === undefined ? [] : [`caused by ${cause}`, ...rest]),
  ];
}

/** The same on one line, without its fields. Without `named`, the error's own name is left out. */
export function errorLine(error: ErrorInfo, { named }: { named: boolean }): string {
  const members = [...gatheredErrors(error).map((member) => errorLine(member, { named: true })), ...omitted(error)];
  return (
    headline(named ? error : { ...error, name: '' }) +
    (members.length > 0 ? ` (${members.join('; ')})` : '') +
    (error.cause ? `; caused by ${errorLine(error.cause, { named: true })}` : '')
  );
}

function headline({ name, message, code }: ErrorInfo): string {
  const tag = typeof code === 'string' || typeof code === 'number' ? ` [${code}]` : '';
  const parts = [(name + tag).trim(), shortened(message, MAX_MESSAGE_CHARS)];
  return printable(parts.filter((part) => part !== '').join(': '));
}

function omitted({ moreErrors }: ErrorInfo): string[] {
  return typeof moreErrors === 'number' ? [`and ${moreErrors} more`] : [];
}
