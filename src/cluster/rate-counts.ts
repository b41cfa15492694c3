import { sql } from 'kysely';
import type { RateWindow } from '../fairness/rate-limit.js';
import { MINUTE_MS } from '../units.js';
import type { DocumentStorage } from '../database/documents.js';
import { HARMLESS_IF_LATE } from '../database/tables.js';

/** Adds one to the count that all nodes keep for this caller and kind of use. */
export function countUse(
  { database, now, pseudonymOf }: DocumentStorage,
  kind: string,
  caller: string,
): Promise<RateWindow> {
  const time = now();
  const hasEnded = sql`rate_counts.expires_at <= ${time}`;
  return (
    database
      .insertInto('rate_counts')
      .values({ name: `${kind}:${pseudonymOf(caller)}`, count: 1, expires_at: time + MINUTE_MS })
      .onConflict((conflict) =>
        conflict.column('name').doUpdateSet({
          count: sql`case when ${hasEnded} then 1 else rate_counts.count + 1 end`,
          expires_at: sql`case when ${hasEnded} then excluded.expires_at else rate_counts.expires_at end`,
        }),
      )
      .returning(['count', 'expires_at as endsAt'])
      // A crash may lose the last counts, so a search does not wait for the disk.
      .returning(sql`set_config('synchronous_commit', 'off', true)`.as('mode'))
      .modifyEnd(sql.raw(HARMLESS_IF_LATE))
      .executeTakeFirstOrThrow()
  );
}
