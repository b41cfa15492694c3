import { sql } from 'kysely';
import { FairQueue } from '../fairness/fair-queue.js';
import type { Database } from './tables.js';

/** Named locks that work across nodes, so that concurrent requests cannot all pass the same quota check. */
export class Locks {
  private readonly queues = new Map<string, { queue: FairQueue; users: number }>();

  constructor(
    private readonly database: Database,
    private readonly isPostgres: boolean,
  ) {}

  /** Runs `work` in a transaction, while no other with the same name runs. */
  async transaction<T>(name: string, work: (transaction: Database) => Promise<T>): Promise<T> {
    // Waiting for a lock happens in this process first, so that waiters do not use up database connections.
    const entry = this.queues.get(name) ?? { queue: new FairQueue(1), users: 0 };
    this.queues.set(name, entry);
    entry.users++;
    try {
      return await entry.queue.run(name, () =>
        this.database.transaction().execute(async (transaction) => {
          // SQLite runs one transaction at a time anyway.
          if (this.isPostgres)
            await sql`select pg_advisory_xact_lock(hashtextextended(${name}, 0))`.execute(transaction);
          return work(transaction);
        }),
      );
    } finally {
      if (--entry.users === 0) this.queues.delete(name);
    }
  }
}

/** Keeps an account from being deleted until the transaction ends. False if it is gone already. */
export async function lockAccount(transaction: Database, id: string): Promise<boolean> {
  const touch = transaction
    .updateTable('accounts')
    .set({ provider: sql.ref('provider') })
    .where('id', '=', id);
  return (await touch.executeTakeFirst()).numUpdatedRows > 0n;
}
