import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../errors.js';
import type { Database } from './tables.js';

const TIMEOUT_MS = 2000;
/** Anyone can request a health check, so a successful write is not repeated for this long. */
const WRITE_EVERY_MS = 1000;
/** The test write is larger than an ordinary one, so that it fails first when the disk fills up. */
const PROBE_BYTES = 64 * 1024;

/** Checks whether the database accepts writes, by making one. */
export class DatabaseHealth {
  private readonly name = `health:${randomUUID()}`;
  private probe: Promise<string | undefined> | undefined;
  private wroteAt = -Infinity;

  constructor(private readonly database: Database) {}

  /** Describes what is wrong with the database, or resolves with undefined if it is healthy. */
  problem(): Promise<string | undefined> {
    this.probe ??= this.check()
      .then(() => undefined, messageOf)
      .finally(() => (this.probe = undefined));
    return Promise.race([this.probe, sleep(TIMEOUT_MS, 'it does not answer', { ref: false })]);
  }

  private async check(): Promise<void> {
    const { database, name } = this;
    if (performance.now() - this.wroteAt < WRITE_EVERY_MS) {
      await database.selectFrom('migrations').select('version').execute();
      return;
    }
    // The row is already expired, so `deleteExpired` removes it if the deletion below never happens.
    const row = {
      value: randomUUID().repeat(PROBE_BYTES / 36),
      expires_at: 0,
      kind: 'health',
      caller: '',
      bytes: 0,
    };
    await database
      .insertInto('documents')
      .values({ name, ...row })
      .onConflict((conflict) => conflict.column('name').doUpdateSet(row))
      .execute();
    await database.deleteFrom('documents').where('name', '=', name).execute();
    this.wroteAt = performance.now();
  }
}
