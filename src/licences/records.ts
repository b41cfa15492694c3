import { randomUUID } from 'node:crypto';
import type { Database } from '../database/tables.js';
import type { RequestState } from '../identity/identity.js';
import { endingAt, stateOf, type RequestRow } from './access.js';
import { isoOf } from './moment.js';

// The rows of `licence_requests`, which are the owner's evidence of who had access when, and under which terms.

export interface Applicant {
  userID: string;
  name?: string;
  institution: string;
  purpose?: string;
  /** Present if the userID is a mail address, which the institution does not vouch for. */
  isMailAddress?: true;
}

export interface RequestRecord extends Partial<Applicant> {
  id: string;
  state: RequestState;
  termsVersion: number;
  requestedAt: string;
  from?: string;
  until?: string;
}

export const recordOf = (row: RequestRow, now: number): RequestRecord => ({
  id: row.id,
  state: row.state === 'lifted' ? 'revoked' : stateOf(row, now),
  ...(JSON.parse(row.applicant ?? '{}') as Partial<Applicant>),
  termsVersion: row.terms_version,
  requestedAt: new Date(row.requested_at).toISOString(),
  from: isoOf(row.starts_at),
  until: isoOf(row.ends_at),
});

/** One person's requests for one licence, the oldest first. */
export function rowsOf(database: Database, licence: string, person: string): Promise<RequestRow[]> {
  const query = database.selectFrom('licence_requests').selectAll();
  return query
    .where((eb) => eb.and({ person, licence }))
    .orderBy('requested_at')
    .execute();
}

export async function store(transaction: Database, row: RequestRow): Promise<RequestRow> {
  await transaction
    .insertInto('licence_requests')
    .values(row)
    .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
    .execute();
  return row;
}

/** Ends an access now, unless it has ended earlier. */
export const ended = (row: RequestRow, now: number): RequestRow => ({
  ...row,
  ...endingAt(Math.min(row.ends_at ?? now, now), now),
});

/**
 * Gives access by `request`, from now until `end`. It takes the place of the person's `others`: a present access, a
 * request that waits, and a revocation. An access that has begun earlier stays on record as it was.
 */
export async function grant(
  transaction: Database,
  request: RequestRow,
  others: RequestRow[],
  end: number | null,
  now: number,
): Promise<RequestRow> {
  const fresh = request.starts_at === null ? request : { ...request, id: randomUUID(), requested_at: now };
  for (const other of others.filter(({ id }) => id !== fresh.id)) {
    const state = stateOf(other, now);
    if (state === 'expired' || state === 'rejected') continue;
    if (other.starts_at === null)
      await transaction.deleteFrom('licence_requests').where('id', '=', other.id).execute();
    else
      await store(transaction, { ...ended(other, now), state: state === 'revoked' ? 'lifted' : 'approved' });
  }
  return store(transaction, { ...fresh, state: 'approved', starts_at: now, ...endingAt(end, now) });
}
