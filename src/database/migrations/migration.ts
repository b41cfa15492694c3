import { sql } from 'kysely';
import type { Database } from '../tables.js';

/** Takes the schema from one version to the next, in SQL that SQLite and PostgreSQL both take. */
export type Migration = (database: Database) => Promise<void>;

export async function runStatements(database: Database, statements: string): Promise<void> {
  for (const statement of statements.split(';')) await sql.raw(statement).execute(database);
}
