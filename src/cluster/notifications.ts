import { setTimeout as sleep } from 'node:timers/promises';
import { sql, type RawBuilder } from 'kysely';
import type pg from 'pg';
import { loadPostgres } from '../database/open.js';
import type { Database } from '../database/tables.js';
import type { Log } from '../log/log.js';

export type Topic = 'search' | 'slots' | 'probe';

const CHANNEL = 'fcs_aggregator';
const PROBE_ARRIVES_MS = 2000;

/**
 * Wakes the other nodes through PostgreSQL's LISTEN and NOTIFY. A notification is only a hint to look at a table: it
 * may be lost, and none arrives through a pooler such as PgBouncer in transaction mode.
 */
export class Notifications {
  /** Whether this node heard its own latest probe. While it is false, those who wait must poll. */
  arrive = false;
  private readonly listeners = new Map<string, (subject: string) => void>();
  private listener: { close(): void } | undefined;
  private onProbe: (() => void) | undefined;
  private hasWarned = false;
  private isClosed = false;

  constructor(
    private readonly connectionString: string,
    private readonly database: Database,
    private readonly node: string,
    private readonly log: Log,
  ) {}

  /** Calls `listener` for the notifications of other nodes. */
  on(topic: Topic, listener: (subject: string) => void): void {
    this.listeners.set(topic, listener);
  }

  /** An expression that notifies when its transaction commits. Every user of the database can read `subject`. */
  notify(topic: Topic, subject = ''): RawBuilder<unknown> {
    return sql`pg_notify(${CHANNEL}, ${`${this.node} ${topic} ${subject}`})`;
  }

  /** Connects if need be, and finds out whether notifications arrive. Call it every few seconds. */
  async check(): Promise<void> {
    const listener = (this.listener ??= await this.listen());
    if (this.isClosed) return listener.close();
    const heard = new Promise<boolean>((resolve) => (this.onProbe = () => resolve(true)));
    await sql`select ${this.notify('probe')}`.execute(this.database);
    const didArrive = this.arrive;
    this.arrive = await Promise.race([heard, sleep(PROBE_ARRIVES_MS, false, { ref: false })]);
    if (this.arrive) return;
    // A connection that used to work has gone silent.
    if (didArrive) listener.close();
    else if (!this.hasWarned)
      this.log.info('notifications do not arrive from the database, as behind PgBouncer, so this node polls');
    this.hasWarned = true;
  }

  close(): void {
    this.isClosed = true;
    this.listener?.close();
  }

  private async listen(): Promise<{ close(): void }> {
    const { listenTo } = await loadPostgres();
    const hear = ({ payload = '' }: pg.Notification): void => {
      const [node, topic = '', subject = ''] = payload.split(' ');
      if (node !== this.node) this.listeners.get(topic)?.(subject);
      else if (topic === 'probe') this.onProbe?.();
    };
    return listenTo(this.connectionString, CHANNEL, hear, () => {
      this.listener = undefined;
      this.arrive = false;
    });
  }
}
