import type { Clock } from '../clock.js';
import { MEGABYTE } from '../units.js';
import type { Database } from './tables.js';
import { trimHeaviest } from './trim.js';

export interface DocumentStorage {
  database: Database;
  now: Clock;
  /** Returns the pseudonym under which a caller is stored, because the database must not contain IP addresses. */
  pseudonymOf: (caller: string) => string;
}

export interface DocumentKind {
  name: string;
  lifetimeMs: number;
  /** The limit for all callers together. One caller may use a quarter of it. */
  maxMegabytes: number;
}

/** About what a row takes in the table and its indexes, beside its value. */
const ROW_BYTES = 400;
/** The documents are measured and trimmed each time this fraction of the limit has been written. */
const TRIM_STEP = 1 / 16;

/**
 * JSON values of one kind that every node sees. They expire after a time, or sooner if their caller stores too much.
 */
export class Documents<T> {
  /** Infinite at first, so that what earlier runs left is counted too. */
  private writtenSinceTrim = Infinity;

  constructor(
    private readonly storage: DocumentStorage,
    private readonly kind: DocumentKind,
  ) {}

  async put(id: string, document: T, caller: string): Promise<void> {
    await this.write(id, document, caller, true);
  }

  /** Stores it unless there is one with this id. Of two callers only one gets true. */
  add(id: string, document: T, caller: string): Promise<boolean> {
    return this.write(id, document, caller, false);
  }

  private async write(id: string, document: T, caller: string, mayReplace: boolean): Promise<boolean> {
    const { database, now, pseudonymOf } = this.storage;
    const { name: kind, lifetimeMs, maxMegabytes } = this.kind;
    const value = JSON.stringify(document);
    const bytes = ROW_BYTES + Buffer.byteLength(value);
    const row = { value, kind, bytes, caller: pseudonymOf(caller), expires_at: now() + lifetimeMs };
    const written = await database
      .insertInto('documents')
      .values({ name: this.name(id), ...row })
      .onConflict((conflict) => {
        const update = conflict.column('name').doUpdateSet(row);
        return mayReplace ? update : update.where('documents.expires_at', '<=', now());
      })
      .returning('name')
      .executeTakeFirst();
    if (!written) return false;

    const maxBytes = maxMegabytes * MEGABYTE;
    if ((this.writtenSinceTrim += bytes) < maxBytes * TRIM_STEP) return true;
    this.writtenSinceTrim = 0;
    const rows = { table: 'documents', key: 'name', kind } as const;
    await trimHeaviest(database, rows, { maxBytes, maxBytesPerCaller: maxBytes / 4 });
    return true;
  }

  async get(id: string): Promise<T | undefined> {
    const query = this.storage.database.selectFrom('documents').where('name', '=', this.name(id));
    return this.read(await query.selectAll().executeTakeFirst());
  }

  /** Reads and removes in one step, so that of two callers only one gets it. */
  async take(id: string): Promise<T | undefined> {
    const query = this.storage.database.deleteFrom('documents').where('name', '=', this.name(id));
    return this.read(await query.returningAll().executeTakeFirst());
  }

  private name(id: string): string {
    return `${this.kind.name}:${JSON.stringify(id)}`;
  }

  private read(row: { value: string; expires_at: number } | undefined): T | undefined {
    return row && row.expires_at > this.storage.now() ? (JSON.parse(row.value) as T) : undefined;
  }
}
