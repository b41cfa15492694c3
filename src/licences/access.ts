import type { Licence } from '../catalogue/model.js';
import type { Site } from '../config/site.js';
import type { Tables } from '../database/tables.js';
import type { Identity, RequestState, Standing } from '../identity/identity.js';
import { DAY_MS } from '../units.js';
import { asksForRequest } from './coverage.js';

// Who has access under a licence. An end is compared with the time at each check, so no job has to bring it about.

export type RequestRow = Tables['licence_requests'];

export interface LicenceLock {
  problem: 'licence-needed' | 'request-pending' | 'licence-ended' | 'permission-missing';
  licence: Licence;
}

export const stateOf = (
  { state, ends_at }: Pick<RequestRow, 'state' | 'ends_at'>,
  now: number,
): RequestState =>
  state === 'lifted' || (state === 'approved' && ends_at !== null && ends_at <= now) ? 'expired' : state;

export const STANDING_COLUMNS = ['id', 'licence', 'state', 'terms_version', 'ends_at'] as const;
export type StandingRow = Pick<RequestRow, (typeof STANDING_COLUMNS)[number]>;

/** `rows` are one person's requests for one licence, the oldest first. */
export function standingOf(rows: StandingRow[], now: number): Standing | undefined {
  const inState = (state: RequestState): StandingRow | undefined =>
    rows.findLast((row) => stateOf(row, now) === state);
  const pending = inState('pending');
  const row = inState('revoked') ?? inState('approved') ?? pending ?? rows.at(-1);
  return (
    row && {
      request: row.id,
      state: stateOf(row, now),
      termsVersion: row.terms_version,
      until: row.ends_at ?? undefined,
      isWaiting: pending !== undefined,
    }
  );
}

export const missingPermissionsOf = ({ permissions }: Identity, { requires = [] }: Licence): string[] =>
  requires.filter((permission) => !permissions.has(permission));

function problemWith(identity: Identity, licence: Licence): LicenceLock['problem'] | undefined {
  if (asksForRequest(licence)) {
    const { state, termsVersion = 0 } = identity.standings?.at(licence.key) ?? {};
    if (state === 'pending') return 'request-pending';
    if (state === 'expired' || state === 'revoked') return 'licence-ended';
    if (state !== 'approved' || termsVersion < licence.oldestAccepted) return 'licence-needed';
  }
  return missingPermissionsOf(identity, licence).length > 0 ? 'permission-missing' : undefined;
}

/** The first of these licences that does not admit the caller, and why. */
export function lockAmong(identity: Identity, licences: Licence[]): LicenceLock | undefined {
  for (const licence of licences) {
    const problem = problemWith(identity, licence);
    if (problem) return { problem, licence };
  }
  return undefined;
}

export const termsRoute = (resource: string, more: Record<string, string> = {}): string =>
  `/licences/terms?${new URLSearchParams({ resource, ...more }).toString()}`;

export const termsUrl = (site: Site, resource: string, more?: Record<string, string>): string =>
  site.url(termsRoute(resource, more));

/** The owner's evidence is kept for two years after the access has ended. */
export const RECORD_KEPT_MS = 731 * DAY_MS;
const FOR_EVER = 8.64e15;
const REMINDER_MS = 14 * DAY_MS;

/** The columns that follow from the end of an access. `null` is no end. */
export function endingAt(
  end: number | null,
  now: number,
): Pick<RequestRow, 'ends_at' | 'remind_at' | 'expires_at'> {
  if (end === null) return { ends_at: null, remind_at: null, expires_at: FOR_EVER };
  const remind_at = end > now ? end - Math.min(REMINDER_MS, (end - now) / 2) : null;
  return { ends_at: end, remind_at, expires_at: end + RECORD_KEPT_MS };
}

/** When access that begins now ends, by the licence's `days`. */
export const usualEnd = ({ days }: Licence, now: number): number | null =>
  days === undefined ? null : now + days * DAY_MS;

/** The later of two ends. */
export const laterEnd = (a: number | null, b: number | null): number | null =>
  a === null || b === null ? null : Math.max(a, b);
