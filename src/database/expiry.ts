import { sql } from 'kysely';
import { SAVED_SERVER, type Database } from './tables.js';

/** Deletes what has expired. Readers check the time themselves, so this only bounds what is kept. */
export async function deleteExpired(database: Database, now: number): Promise<void> {
  for (const table of [
    'documents',
    'searches',
    'secrets',
    'grants',
    'provider_scopes',
    'rate_counts',
    'statistics',
    'licence_use',
    'licence_requests',
    'licence_invitations',
    'mails',
  ] as const) {
    await database.deleteFrom(table).where('expires_at', '<', now).execute();
  }
  await database
    .deleteFrom('leases')
    .where('expires_at', '<', now - 3_600_000)
    .execute();
  await database
    .deleteFrom('node_slots')
    .where('node', 'not in', database.selectFrom('leases').select('holder'))
    .execute();
  // Registration is the last step of saving a result, so an unregistered one was interrupted by a crash.
  const registered = database
    .selectFrom('objects')
    .select('id')
    .where('server', '=', SAVED_SERVER)
    .whereRef('objects.id', '=', sql.ref('saved.id'));
  await database
    .deleteFrom('saved')
    .where('saved_at', '<', now - 3_600_000)
    .where((eb) => eb.not(eb.exists(registered)))
    .execute();
  // An account outlives its sessions only while it has a grant or a stored search.
  const withGrants = database.selectFrom('grants').select('account').where('account', 'is not', null);
  await database
    .deleteFrom('accounts')
    .where('expires_at', '<', now)
    .where('id', 'not in', withGrants)
    .where('id', 'not in', database.selectFrom('searches').select('owner').where('owner', 'is not', null))
    .execute();
}
