import type { Clock, Database } from './tables.js';

/** JSON values of one kind that every node sees, and that vanish after a time. */
export class Documents<T> {
  constructor(
    private readonly database: Database,
    private readonly now: Clock,
    private readonly kind: string,
    private readonly lifetimeMs: number,
  ) {}

  async put(id: string, document: T): Promise<void> {
    const row = { value: JSON.stringify(document), expires_at: this.now() + this.lifetimeMs };
    await this.database
      .insertInto('documents')
      .values({ name: this.name(id), ...row })
      .onConflict((conflict) => conflict.column('name').doUpdateSet(row))
      .execute();
  }

  async get(id: string): Promise<T | undefined> {
    const query = this.database.selectFrom('documents').where('name', '=', this.name(id));
    return this.read(await query.selectAll().executeTakeFirst());
  }

  /** Reads and removes in one step, so that of two callers only one gets it. */
  async take(id: string): Promise<T | undefined> {
    const query = this.database.deleteFrom('documents').where('name', '=', this.name(id));
    return this.read(await query.returningAll().executeTakeFirst());
  }

  private name(id: string): string {
    return `${this.kind}:${JSON.stringify(id)}`;
  }

  private read(row: { value: string; expires_at: number } | undefined): T | undefined {
    return row && row.expires_at > this.now() ? (JSON.parse(row.value) as T) : undefined;
  }
}
