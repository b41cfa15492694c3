import { createHmac } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { sql, type RawBuilder } from 'kysely';
import type { Licence } from '../catalogue/model.js';
import type { Clock } from '../clock.js';
import type { DeriveKey } from '../crypto/secrets.js';
import type { Locks } from '../database/locks.js';
import type { Database, Tables } from '../database/tables.js';
import { comparableUserID, vouchedUserID, type User } from '../identity/identity.js';

/** The hits that one person has had of a licence, in the present day and year of UTC. */
export interface Use {
  today: number;
  thisYear: number;
}

/** By the licence's key. */
export type Uses = Map<string, Use>;

export interface Charge {
  granted: number;
  /** What can still be had after it. */
  left: number;
  /** When there is more, if nothing is left. */
  refillsAt: number;
}

interface Waiting {
  licences: Licence[];
  hits: number;
  resolve: (charge: Charge) => void;
  reject: (error: unknown) => void;
}

const DAY_MS = 86_400_000;
/** A person's charges are collected for this long, so that a search of many resources needs few transactions. */
const BATCH_MS = 25;
const ROWS_PER_WRITE = 500;
const UNUSED: Use = { today: 0, thisYear: 0 };

const dayOf = (time: number): number => Math.floor(time / DAY_MS);
const endOfYear = (time: number): number => Date.UTC(new Date(time).getUTCFullYear() + 1, 0);

/** Infinite where the licence has no such budget. */
export function leftOf({ key, hitsPerDay = Infinity, hitsPerYear = Infinity }: Licence, uses: Uses): Use {
  const { today, thisYear } = uses.get(key) ?? UNUSED;
  return { today: Math.max(0, hitsPerDay - today), thisYear: Math.max(0, hitsPerYear - thisYear) };
}

function take(uses: Uses, licences: Licence[], hits: number, now: number): Charge {
  const lefts = licences.map((licence) => leftOf(licence, uses));
  const inYear = lefts.reduce((least, { thisYear }) => Math.min(least, thisYear), Infinity);
  const left = lefts.reduce((least, { today }) => Math.min(least, today), inYear);
  const granted = Math.min(hits, left);
  for (const { key } of licences) {
    const { today, thisYear } = uses.get(key) ?? UNUSED;
    uses.set(key, { today: today + granted, thisYear: thisYear + granted });
  }
  return {
    granted,
    left: left - granted,
    refillsAt: granted === inYear ? endOfYear(now) : (dayOf(now) + 1) * DAY_MS,
  };
}

/** A node whose clock is behind at midnight must not take a row back to the day before. */
function later(column: 'day' | 'expires_at'): RawBuilder<number> {
  const [stored, given] = [sql.ref(`licence_use.${column}`), sql.ref(`excluded.${column}`)];
  return sql`case when ${stored} > ${given} then ${stored} else ${given} end`;
}

/** What each person has used of each licence. It is kept apart from their account, and outlives it. */
export class Budgets {
  private readonly key: Uint8Array;
  private readonly batches = new Map<string, Waiting[]>();

  constructor(
    private readonly database: Database,
    private readonly locks: Locks,
    deriveKey: DeriveKey,
    private readonly now: Clock,
  ) {
    this.key = deriveKey('licence use', '');
  }

  usesOf(user: User): Promise<Uses> {
    return this.read(this.database, this.personOf(user), this.now());
  }

  /** Takes up to `hits` from the budgets of all these licences. It resolves once that is stored, and else rejects. */
  charge(user: User, licences: Licence[], hits: number): Promise<Charge> {
    const person = this.personOf(user);
    return new Promise((resolve, reject) => {
      const waiting = { licences, hits, resolve, reject };
      if (this.batches.get(person)?.push(waiting)) return;
      this.batches.set(person, [waiting]);
      void this.writeBatches(person);
    });
  }

  private async writeBatches(person: string): Promise<void> {
    for (;;) {
      await sleep(BATCH_MS);
      const batch = this.batches.get(person)?.splice(0) ?? [];
      if (batch.length === 0) return void this.batches.delete(person);
      await this.locks
        .transaction(`budgets ${person}`, (transaction) => this.write(transaction, person, batch))
        .then(
          (charges) => charges.forEach((charge, index) => batch[index]?.resolve(charge)),
          (error: unknown) => batch.forEach(({ reject }) => reject(error)),
        );
    }
  }

  private async write(transaction: Database, person: string, batch: Waiting[]): Promise<Charge[]> {
    const now = this.now();
    const uses = await this.read(transaction, person, now);
    const charges = batch.map(({ licences, hits }) => take(uses, licences, hits, now));
    // A charge of nothing writes one row too, which shows that a later charge can be stored.
    const changed = batch
      .filter(({ hits }, index) => hits > 0 || index === 0)
      .flatMap(({ licences }) => licences);
    const rows = [...new Set(changed.map(({ key }) => key))].map((licence): Tables['licence_use'] => {
      const { today, thisYear } = uses.get(licence) ?? UNUSED;
      return {
        person,
        licence,
        day: dayOf(now),
        day_hits: today,
        year_hits: thisYear,
        expires_at: endOfYear(now),
      };
    });
    for (let start = 0; start < rows.length; start += ROWS_PER_WRITE) {
      await transaction
        .insertInto('licence_use')
        .values(rows.slice(start, start + ROWS_PER_WRITE))
        .onConflict((conflict) =>
          conflict.columns(['person', 'licence']).doUpdateSet((eb) => ({
            day: later('day'),
            expires_at: later('expires_at'),
            day_hits: eb.ref('excluded.day_hits'),
            year_hits: eb.ref('excluded.year_hits'),
          })),
        )
        .execute();
    }
    return charges;
  }

  private async read(database: Database, person: string, now: number): Promise<Uses> {
    const query = database.selectFrom('licence_use').select(['licence', 'day', 'day_hits', 'year_hits']);
    const rows = await query.where('person', '=', person).where('expires_at', '>', now).execute();
    return new Map(
      rows.map((row) => [
        row.licence,
        { today: row.day >= dayOf(now) ? row.day_hits : 0, thisYear: row.year_hits },
      ]),
    );
  }

  /** Any provider can assert any mail address, so such a userID counts with its provider, and spends nobody else's budget. */
  private personOf(user: User): string {
    const name = vouchedUserID(user) ?? JSON.stringify([user.provider, comparableUserID(user.userID ?? '')]);
    return createHmac('sha256', this.key).update(name).digest('base64url');
  }
}
