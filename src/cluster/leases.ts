import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { Database } from '../database/tables.js';

export const LEASE_MS = 6000;

/** PostgreSQL's clock, so that the nodes' own need not agree. */
export const NOW = sql<number>`extract(epoch from clock_timestamp()) * 1000`;

/** Leases on names. One node has a lease for as long as it keeps renewing it. */
export class Leases {
  readonly node = randomUUID();
  private heartbeatAt = -Infinity;

  constructor(private readonly database: Database) {}

  /** Takes or renews a lease; false while another node has it. */
  async acquire(name: string): Promise<boolean> {
    const row = { holder: this.node, expires_at: sql<number>`${NOW} + ${LEASE_MS}` };
    const acquired = await this.database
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
    return acquired !== undefined;
  }

  /** Shows the other nodes that this one is alive. */
  async heartbeat(): Promise<void> {
    const startedAt = performance.now();
    await this.acquire(`node:${this.node}`);
    this.heartbeatAt = startedAt;
  }

  /** Makes sure that the other nodes count this one as alive, before it takes on work. */
  async requireHeartbeat(): Promise<void> {
    if (performance.now() - this.heartbeatAt > LEASE_MS / 3) await this.heartbeat();
  }

  async liveNodes(): Promise<Set<string>> {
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
