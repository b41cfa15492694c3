import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { Database } from './tables.js';

export const LEASE_MS = 6000;

/** PostgreSQL's clock, so that the nodes' own need not agree. */
const NOW = sql<number>`extract(epoch from clock_timestamp()) * 1000`;

/** Names that one of several nodes holds for as long as it keeps renewing them. */
export class Leases {
  readonly node = randomUUID();

  constructor(private readonly database: Database) {}

  /** Takes or renews a lease; false while another node has it. */
  async hold(name: string): Promise<boolean> {
    const row = { holder: this.node, expires_at: sql<number>`${NOW} + ${LEASE_MS}` };
    const held = await this.database
      .insertInto('leases')
      .values({ name, ...row })
      .onConflict((conflict) =>
        conflict
          .column('name')
          .doUpdateSet(row)
          .where((eb) => eb.or([eb('leases.holder', '=', this.node), eb('leases.expires_at', '<', NOW)])),
      )
      .returning('name')
      .executeTakeFirst();
    return held !== undefined;
  }

  /** Shows the other nodes that this one lives. */
  async heartbeat(): Promise<void> {
    await this.hold(`node:${this.node}`);
  }

  async livingNodes(): Promise<Set<string>> {
    const rows = await this.database
      .selectFrom('leases')
      .select('holder')
      .where('expires_at', '>', NOW)
      .execute();
    return new Set([this.node, ...rows.map((row) => row.holder)]);
  }

  async releaseAll(): Promise<void> {
    await this.database.deleteFrom('leases').where('holder', '=', this.node).execute();
  }
}
