import { sql } from 'kysely';
import { fairShare } from '../fairness/fair-share.js';
import type { Database } from './tables.js';

export interface SizeLimit {
  maxBytes: number;
  maxBytesPerCaller: number;
}

/** The rows that share a limit. Each has the columns `caller`, `bytes` and `expires_at`. */
export type Rows = { table: 'documents'; key: 'name'; kind: string } | { table: 'searches'; key: 'id' };

/**
 * Deletes rows of the callers who use the most, until the rows fit the limit. A caller keeps their newest row, and
 * loses large rows before small ones, because one caller may be many people.
 */
export async function trimHeaviest(database: Database, rows: Rows, limit: SizeLimit): Promise<void> {
  const table = sql.table(rows.table);
  const key = sql.ref(rows.key);
  const chosen = 'kind' in rows ? sql`kind = ${rows.kind}` : sql`true`;
  const { rows: shares } = await sql<{ caller: string; bytes: string; count: string }>`
    select caller, sum(bytes) as bytes, count(*) as count from ${table} where ${chosen} group by caller`.execute(
    database,
  );
  const sizes = shares.map(({ bytes }) => Number(bytes));
  const allowed = Math.floor(Math.min(fairShare(sizes, limit.maxBytes), limit.maxBytesPerCaller));
  // A caller's newest row is deleted too only when the table is overfull, as when many callers have one row each.
  const isCrowded =
    sizes.reduce((sum, bytes) => sum + Math.min(bytes, limit.maxBytesPerCaller), 0) > 1.25 * limit.maxBytes;

  for (const { caller, bytes, count } of shares.filter((share) => Number(share.bytes) > allowed)) {
    const large = Math.floor(Number(bytes) / Number(count) / 2);
    await sql`delete from ${table} where ${key} in (
      select ${key} from (
        select ${key}, row_number() over (order by expires_at desc) as age,
          sum(bytes) over (order by bytes >= ${large}, expires_at desc, ${key}) as kept
        from ${table} where ${chosen} and caller = ${caller}
      ) as ranked where kept > ${allowed} and age > ${isCrowded ? 0 : 1})`.execute(database);
  }
}
