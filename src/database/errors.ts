import { codeOf, messageOf } from '../errors.js';

/** A text from a request cannot be stored in the database. */
export class UnstorableTextError extends Error {}

/** Whether a value was too long for an index. PostgreSQL allows about 2,700 bytes in one entry. */
export const isIndexOverflow = (error: unknown): boolean => codeOf(error) === '54000';

/** Whether a foreign key failed, which means that the row it refers to was deleted a moment before. */
export const isMissingParent = (error: unknown): boolean =>
  ['23503', 'SQLITE_CONSTRAINT_FOREIGNKEY'].includes(codeOf(error));

/** The database is unreachable, unresponsive, read-only or full, as opposed to refusing one statement. */
export class DatabaseUnavailableError extends Error {
  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
  }
}

/** A `catch` handler that ignores an unavailable database, for a write that the request can do without. */
export function ignoreUnavailable(error: unknown): undefined {
  if (error instanceof DatabaseUnavailableError) return undefined;
  throw error;
}
