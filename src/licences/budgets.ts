import { setTimeout as sleep } from 'node:timers/promises';
import { sql, type RawBuilder } from 'kysely';
import type { Licence } from '../catalogue/model.js';
import type { Clock } from '../clock.js';
import type { Locks } from '../database/locks.js';
import type { Database, Tables } from '../database/tables.js';
import type { User } from '../identity/identity.js';
import { DAY_MS } from '../units.js';
import type { PersonOf } from './person.js';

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

/** What one page takes. */
export interface Claim {
  /** The licences that have a budget. */
  licences: Licence[];
  /** The requests that give the person access. Their owners' reports count it. */
  requests: string[];
  hits: number;
  searches: number;
}

interface Waiting extends Claim {
  resolve: (charge: Charge) => void;
  reject: (error: unknown) => void;
}

/** A person's charges are collected for this long, so that a search of many resources needs few transactions. */
const BATCH_MS = 25;
const ROWS_PER_WRITE = 500;
const UNUSED: Use = { today: 0, thisYear: 0 };

export const dayOf = (time: number): number => Math.floor(time / DAY_MS);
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

async function addToReports(
  transaction: Database,
  batch: Claim[],
  charges: Charge[],
  day: number,
): Promise<void> {
  const counts = new Map<string, Tables['licence_counts']>();
  for (const [index, { requests, searches }] of batch.entries()) {
    const hits = charges[index]?.granted ?? 0;
    for (const request of searches + hits > 0 ? requests : []) {
      const before = counts.get(request) ?? { searches: 0, hits: 0 };
      counts.set(request, { request, day, searches: before.searches + searches, hits: before.hits + hits });
    }
  }
  if (counts.size === 0) return;
  await transaction
    .insertInto('licence_counts')
    .values([...counts.values()])
    .onConflict((conflict) =>
      conflict.columns(['request', 'day']).doUpdateSet({
        searches: sql`licence_counts.searches + excluded.searches`,
        hits: sql`licence_counts.hits + excluded.hits`,
      }),
    )
    .execute();
}

/** What each person has used of each licence. It is kept apart from their account, and outlives it. */
export class Budgets {
  private readonly batches = new Map<string, Waiting[]>();

  constructor(
    private readonly database: Database,
    private readonly locks: Locks,
    private readonly personOf: PersonOf,
    private readonly now: Clock,
  ) {}

  usesOf(user: User): Promise<Uses> {
    return this.read(this.database, this.personOf(user), this.now());
  }

  /** Takes up to `hits` from the budgets of all these licences. It resolves once that is stored, and else rejects. */
  charge(user: User, claim: Claim): Promise<Charge> {
    const person = this.personOf(user);
    return new Promise((resolve, reject) => {
      const waiting = { ...claim, resolve, reject };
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
    await addToReports(transaction, batch, charges, dayOf(now));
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
}
