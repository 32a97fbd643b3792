import { Refusal } from '../../worker/endings.js';
import type { ConnectFailure, ErrorKind } from './driver.js';

// SQLSTATEs, from "PostgreSQL Error Codes" in the manual.
export const INSUFFICIENT_PRIVILEGE = '42501';
export const LOCK_NOT_AVAILABLE = '55P03';
/** What the loser gets when two create one table, "if not exists" notwithstanding. */
export const CREATED_MEANWHILE = ['23505', '42P07', '42710'];
/** No such prepared transaction, or it is busy. */
export const NOT_OURS_TO_SETTLE = ['42704', '55000'];
const ERROR_KINDS: Partial<Record<string, ErrorKind>> = {
  '40001': 'conflict',
  '40P01': 'conflict',
  '42P01': 'noTable',
  // No such schema, which a site cannot create.
  '3F000': 'denied',
  [INSUFFICIENT_PRIVILEGE]: 'denied',
};
/** Connection exceptions other than a protocol violation, and the server's ways of ending a session. */
const SESSION_ENDED = /^(08(?!P01)|57P|25P0[34])/;
const READ_ONLY = '25006';
/** How a standby refuses SERIALIZABLE, among much else. */
const NOT_SUPPORTED = '0A000';
/** The server's functions that do so: for `begin`, and for a default level. Their names are never translated. */
const REFUSING_SERIALIZABLE = ['call_enum_check_hook', 'GetSerializableTransactionSnapshot'];
const TOO_MANY_CONNECTIONS = '53300';
/** At a login: the user or password, the database, a right, or a setting of the session. */
const BAD_LOGIN = /^(28|3D|42|22)/;
/** What pg and PgBouncer say in words alone. */
const BAD_SETUP =
  /^SASL|authentication failed|no such (user|database)|not support SSL|SSL required|pool after calling end/i;
/** The codes of Node's TLS for a certificate that it does not accept. */
const BAD_CERTIFICATE = /CERT|^UNABLE_TO_VERIFY_LEAF_SIGNATURE$/;
const TWO_PHASE_OFF = '55000';
const TWO_PHASE_SETTING = 'max_prepared_transactions';

export const codeOf = (error: unknown) => String((error as { code?: unknown } | undefined)?.code);

/** A handler's own errors may have any code. */
function stateOf(error: unknown): string {
  return error instanceof Error && 'severity' in error ? codeOf(error) : '';
}

export const errorKindByCode = (error: unknown) => ERROR_KINDS[stateOf(error)];

/** After pg's own `query_timeout` the statement is still running, so that counts too. */
export function endsConnection(error: unknown): boolean {
  return SESSION_ENDED.test(stateOf(error)) || (error instanceof Error && error.message === 'Query read timeout');
}

/** A standby refuses SERIALIZABLE even to a transaction that only reads. */
export function isReadOnly(error: unknown, expectsToWrite: boolean): boolean {
  const state = stateOf(error);
  if (state === READ_ONLY) return expectsToWrite;
  return state === NOT_SUPPORTED && REFUSING_SERIALIZABLE.includes(String((error as { routine?: unknown }).routine));
}

export function whyNotConnected(error: unknown): ConnectFailure | undefined {
  if (!(error instanceof Error)) return undefined;
  if (stateOf(error) === TOO_MANY_CONNECTIONS) return 'full';
  const isBad = BAD_LOGIN.test(stateOf(error)) || BAD_CERTIFICATE.test(codeOf(error)) || BAD_SETUP.test(error.message);
  return isBad ? 'misconfigured' : undefined;
}

export function explainedPrepareError(error: Error & { hint?: string }): Error {
  if (!error.hint?.includes(TWO_PHASE_SETTING)) return error;
  if (codeOf(error) !== TWO_PHASE_OFF) {
    return new Error(`PostgreSQL has no room for another prepared transaction. Raise ${TWO_PHASE_SETTING}.`, {
      cause: error,
    });
  }
  const message = `This PostgreSQL has prepared transactions switched off. Set ${TWO_PHASE_SETTING} above 0, and restart it.`;
  return new Refusal(message, { cause: error });
}
