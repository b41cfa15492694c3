import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../errors.js';
import type { Database } from './tables.js';

const PATIENCE_MS = 2000;
/** Anyone can ask, so a write that worked is believed for this long. */
const WRITE_EVERY_MS = 1000;
/** Larger than an ordinary write, so that on a disk that fills up this fails first. */
const PROBE_BYTES = 64 * 1024;

/** Finds out whether the database takes writes, by making one. */
export class DatabaseHealth {
  private readonly name = `health:${randomUUID()}`;
  private probe: Promise<string | undefined> | undefined;
  private wroteAt = -Infinity;

  constructor(private readonly database: Database) {}

  /** Undefined while all is well. */
  problem(): Promise<string | undefined> {
    this.probe ??= this.check()
      .then(() => undefined, messageOf)
      .finally(() => (this.probe = undefined));
    return Promise.race([this.probe, sleep(PATIENCE_MS, 'it does not answer', { ref: false })]);
  }

  private async check(): Promise<void> {
    const { database, name } = this;
    if (performance.now() - this.wroteAt < WRITE_EVERY_MS) {
      await database.selectFrom('migrations').select('version').execute();
      return;
    }
    // It has expired already, so it is deleted with other expired rows if we do not get to that.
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
