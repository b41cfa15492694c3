import { sql } from 'kysely';
import { NOW } from './leases.js';
import type { Database } from '../database/tables.js';
import { expiryOf, type Statistics, type Tally } from '../health/statistics.js';

const LONGEST_WRITE_MS = 15_000;

/** Exchanges tallies with the other nodes, so that each shows the figures of all. */
export class SharedStatistics {
  /** By the database's clock. */
  private readUpTo = 0;

  constructor(
    private readonly database: Database,
    private readonly statistics: Statistics,
  ) {}

  async synchronise(): Promise<void> {
    await this.read();
    await this.write();
  }

  async write(): Promise<void> {
    const { changed, node } = this.statistics;
    const tallies = [...changed];
    if (tallies.length === 0) return;
    changed.clear();
    const rows = JSON.stringify(tallies.map((tally) => ({ ...tally, expires_at: expiryOf(tally) })));
    try {
      await sql`insert into statistics (node, hour, url, figures, written_at, expires_at)
        select ${node}, hour, url, figures::text, ${NOW}, expires_at
        from json_to_recordset(${rows}::json) as given (hour integer, url text, figures json, expires_at double precision)
        on conflict (node, hour, url) do update set figures = excluded.figures, written_at = excluded.written_at`.execute(
        this.database,
      );
    } catch (error) {
      for (const tally of tallies) changed.add(tally);
      throw error;
    }
  }

  private async read(): Promise<void> {
    const rows = await this.database
      .selectFrom('statistics')
      .select(['node', 'hour', 'url', 'figures', sql<number>`(${NOW})::double precision`.as('readAt')])
      .where('node', '!=', this.statistics.node)
      .where('written_at', '>', this.readUpTo)
      .execute();
    for (const { readAt, figures, ...key } of rows) {
      this.statistics.keep({ ...key, figures: JSON.parse(figures) as Tally['figures'] });
      // A row is seen only when its transaction commits, which may be some time after it was written.
      this.readUpTo = readAt - LONGEST_WRITE_MS;
    }
  }
}
