import type { ConnectFailure, ErrorKind } from './driver.js';

// Error numbers. MySQL and MariaDB share those below 1900.
export const LOCK_WAIT_TIMEOUT = 1205;
/** Also the answer for a transaction that is still attached to another connection. */
export const UNKNOWN_XID = 1397;
/** MySQL answers `XA RECOVER` without its privilege with a bare XAER_RMERR, and names the privilege only after that. */
export const MAY_NOT_RECOVER = [1401, 1227];
/**
 * A row changed since the snapshot (MariaDB's innodb_snapshot_isolation), a deadlock, a deadlock in XA, and a commit
 * that lost to another member of a replication group.
 */
const CONFLICT = [1020, 1213, 1614, 3101];
const NO_TABLE = 1146;
/** No right to a database, a table or a column; no such database; a password that has expired. */
const DENIED = [1044, 1142, 1143, 1049, 1820];
/** A shutdown, a killed connection, and MySQL's timeout of an idle one. */
const SESSION_ENDED = [1053, 1927, 4031];
/** Its message names the option, which may as well be `--secure-file-priv`. */
const OPTION_PREVENTS = 1290;
/** A transaction that the session made read-only, InnoDB's read-only mode, and a Galera node outside its cluster. */
const TAKES_NO_WRITES = [1792, 1836, 1047];
/** For the server, and two limits of a user's. */
const TOO_MANY_CONNECTIONS = [1040, 1203, 1226];
/** The user, password, database or host; a method of login; an expired or locked account; TLS is required. */
const BAD_LOGIN = [1044, 1045, 1049, 1129, 1130, 1251, 1524, 1698, 1820, 1862, 3118, 3159, 3955, 4151];
/** mysql2's own codes, and its words for a pool that has been ended. */
const BAD_SETUP = [
  'HANDSHAKE_NO_SSL_SUPPORT',
  'AUTH_SWITCH_PLUGIN_ERROR',
  'MYSQL_CLEAR_PASSWORD_NOT_ENABLED',
  // Without TLS, this is also how a wrong password ends on MySQL, which then asks for a login in full.
  'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED',
  'CLIENT_CHARSET_UNKNOWN',
  'Pool is closed.',
];
/** mysql2 gives one code to a certificate that is not accepted and to a connection that drops in the handshake. */
const TLS_FAILED = 'HANDSHAKE_SSL_ERROR';

export const numberOf = (error: unknown) => Number((error as { errno?: unknown } | undefined)?.errno);
const codeOf = (error: unknown) => String((error as { code?: unknown } | undefined)?.code);

export function errorKindByCode(error: unknown): ErrorKind | undefined {
  const number = numberOf(error);
  if (CONFLICT.includes(number)) return 'conflict';
  if (DENIED.includes(number)) return 'denied';
  return number === NO_TABLE ? 'noTable' : undefined;
}

/** After mysql2's own `timeout` the statement is still running, so that counts too. */
export function endsConnection(error: unknown): boolean {
  const isFatal = (error as { fatal?: boolean } | undefined)?.fatal === true;
  return isFatal || SESSION_ENDED.includes(numberOf(error)) || codeOf(error) === 'PROTOCOL_SEQUENCE_TIMEOUT';
}

export function isReadOnly(error: unknown): boolean {
  if (numberOf(error) === OPTION_PREVENTS) return /read.only/i.test((error as Error).message);
  return TAKES_NO_WRITES.includes(numberOf(error));
}

export function whyNotConnected(error: unknown): ConnectFailure | undefined {
  if (!(error instanceof Error)) return undefined;
  if (TOO_MANY_CONNECTIONS.includes(numberOf(error))) return 'full';
  const isBadCertificate = codeOf(error) === TLS_FAILED && /cert/i.test(error.message);
  const isBadSetup = BAD_SETUP.includes(codeOf(error)) || BAD_SETUP.includes(error.message);
  return BAD_LOGIN.includes(numberOf(error)) || isBadCertificate || isBadSetup ? 'misconfigured' : undefined;
}
