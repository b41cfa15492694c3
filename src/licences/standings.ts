import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../clock.js';
import type { Database } from '../database/tables.js';
import type { Standings, User } from '../identity/identity.js';
import { STANDING_COLUMNS, standingOf, type StandingRow } from './access.js';
import type { Licences } from './licences.js';
import type { PersonOf } from './person.js';

/** How long running work may rely on what it has read of a person's access. */
const MAX_AGE_MS = 250;

/** Await this before a revocation is acknowledged. */
export const untilAllKnow = (): Promise<void> => sleep(MAX_AGE_MS + 1);

/** Returns the function that reads a user's standings. It asks nothing of the database while no licence needs them. */
export function standingsIn(
  database: Database,
  licences: Licences,
  personOf: PersonOf,
  now: Clock,
): (user: User) => Promise<Standings | undefined> {
  return async (user) => {
    if (!user.userID) return undefined;
    let byLicence = new Map<string, StandingRow[]>();
    let readAt = -Infinity;
    let reading: Promise<void> | undefined;

    async function read(): Promise<void> {
      const startedAt = performance.now();
      const query = database.selectFrom('licence_requests').select(STANDING_COLUMNS);
      const rows = await query.where('person', '=', personOf(user)).orderBy('requested_at').execute();
      [byLicence, readAt] = [new Map<string, StandingRow[]>(), startedAt];
      for (const row of rows) if (!byLicence.get(row.licence)?.push(row)) byLicence.set(row.licence, [row]);
    }

    async function refresh(): Promise<void> {
      const since = performance.now() - MAX_AGE_MS;
      while (licences.anyAsksForRequest && readAt < since)
        await (reading ??= read().finally(() => (reading = undefined)));
    }

    await refresh();
    return { at: (licence) => standingOf(byLicence.get(licence) ?? [], now()), refresh };
  };
}
