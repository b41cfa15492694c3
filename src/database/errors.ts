import { codeOf, messageOf } from '../config/error.js';

/** A text from a request that no row can hold. */
export class UnstorableTextError extends Error {}

/** PostgreSQL takes about 2,700 bytes in one entry of an index. */
export const isIndexOverflow = (error: unknown): boolean => codeOf(error) === '54000';

/** Whether an error says that PostgreSQL is away, as opposed to refusing one statement. */
export function isOutage(error: unknown): boolean {
  return (
    /^(E(CONNREFUSED|CONNRESET|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|HOSTUNREACH)|08...|57P0.|53300)$/.test(
      codeOf(error),
    ) ||
    /Connection terminated|timeout exceeded when trying to connect|read timeout|not queryable/.test(
      messageOf(error),
    )
  );
}
