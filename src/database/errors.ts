import { codeOf, messageOf } from '../errors.js';

/** A text from a request that no row can hold. */
export class UnstorableTextError extends Error {}

/** PostgreSQL takes about 2,700 bytes in one entry of an index. */
export const isIndexOverflow = (error: unknown): boolean => codeOf(error) === '54000';

/** What a row refers to was deleted a moment before. */
export const isMissingParent = (error: unknown): boolean =>
  ['23503', 'SQLITE_CONSTRAINT_FOREIGNKEY'].includes(codeOf(error));

/** The database is away, silent, read-only or full, as opposed to refusing one statement. */
export class DatabaseUnavailableError extends Error {
  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
  }
}

/** For `catch`, after a write that the request can do without. */
export function unlessUnavailable(error: unknown): undefined {
  if (error instanceof DatabaseUnavailableError) return undefined;
  throw error;
}
