import { randomUUID } from 'node:crypto';
import type { Licence, Resource } from '../catalogue/model.js';
import type { Clock } from '../clock.js';
import { lockAccount, type Locks } from '../database/locks.js';
import type { Database } from '../database/tables.js';
import { badRequest, HttpError, notFound } from '../errors.js';
import type { Federation } from '../identity/federation/federation.js';
import { providerName } from '../identity/federation/provider.js';
import { userOf, vouchedUserID, type Identity, type User } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { DAY_MS } from '../units.js';
import { endingAt, laterEnd, missingPermissionsOf, stateOf, usualEnd, type RequestRow } from './access.js';
import { asksForRequest, namesHolders } from './coverage.js';
import { requireSeat } from './invitations.js';
import type { Licences } from './licences.js';
import { mailOf, type Notices } from './notices.js';
import type { PersonOf } from './person.js';
import { ended, grant, recordOf, rowsOf, store, type Applicant, type RequestRecord } from './records.js';

export interface RequestParts {
  database: Database;
  locks: Locks;
  licences: Licences;
  federation: Federation;
  notices: Notices | undefined;
  personOf: PersonOf;
  now: Clock;
}

export interface NewRequest {
  termsVersion: number;
  purpose?: string;
  /** An invitation's code. */
  invitation?: string;
}

export interface OwnRequest extends RequestRecord {
  resource: string;
  /** The text that was accepted. */
  terms: string;
  searches: number;
  hits: number;
}

/** A request that gave no access is no evidence, and is kept for so long after it was made. */
const UNGRANTED_KEPT_MS = 365 * DAY_MS;

function requireAcceptable(
  identity: Identity,
  resource: Resource,
  licence: Licence,
  given: NewRequest,
): void {
  if (!asksForRequest(licence)) throw badRequest('This licence needs no request. A login is enough.');
  if (licence.admission === 'approve' && !namesHolders(resource))
    throw badRequest(
      'This resource no longer takes names, so nobody can be approved. Its owner must change its licence.',
    );
  if (given.termsVersion !== licence.termsVersion)
    throw new HttpError(409, 'terms_changed', 'The terms have changed since you read them. Read them again.');
  const missing = missingPermissionsOf(identity, licence);
  if (missing.length > 0)
    throw new HttpError(
      403,
      'permission_missing',
      `This licence requires the permission ${missing.join(', ')}.`,
    );
}

/** The researcher's side of a licence: accepting its terms, and what is kept of that. */
export class Requests {
  constructor(private readonly parts: RequestParts) {}

  /** Accepts the terms. That gives or renews access, or asks the owner to. Doing it twice makes no second request. */
  async make(identity: Identity, id: string, given: NewRequest, log: Log): Promise<RequestRecord> {
    const { licences, locks, notices, personOf } = this.parts;
    const user = userOf(identity);
    const { resource, licence } = await licences.require(id);
    requireAcceptable(identity, resource, licence, given);
    const applicant = namesHolders(resource) ? await this.applicantOf(identity, given.purpose) : undefined;
    const person = personOf(user);

    const row = await locks.transaction(`licence ${licence.key}`, async (transaction) => {
      if (!(await lockAccount(transaction, user.account))) throw notFound('account');
      const now = this.parts.now();
      const rows = await rowsOf(transaction, licence.key, person);
      const [revoked, current, waiting] = ['revoked', 'approved', 'pending'].map((state) =>
        rows.find((other) => stateOf(other, now) === state),
      );
      if (revoked)
        throw new HttpError(
          403,
          'access_revoked',
          'Your access was revoked. Only the owner can give it back.',
        );
      const seat =
        given.invitation && (await requireSeat(transaction, licence.key, given.invitation, person, now));
      // A seat in a class does not answer an application for one's own work.
      const pending = seat && licence.admission === 'approve' ? undefined : waiting;
      const others = rows.filter((other) => other !== waiting || other === pending);
      const earlier = pending ?? current;
      if (applicant && earlier) applicant.purpose ??= recordOf(earlier, now).purpose;
      const request: RequestRow = {
        ...{ id: pending?.id ?? randomUUID(), licence: licence.key, resource: id, person },
        ...{
          applicant: applicant ? JSON.stringify(applicant) : null,
          mail: (notices && mailOf(user)) ?? null,
        },
        ...{ terms_version: licence.termsVersion, state: 'pending', invitation: seat ? seat.id : null },
        ...{ requested_at: pending?.requested_at ?? now, starts_at: null, ends_at: null, remind_at: null },
        expires_at: now + UNGRANTED_KEPT_MS,
      };

      const isAdmitted = Boolean(seat) || licence.admission === 'accept';
      // A holder who accepts new terms needs no new approval, and keeps their end.
      if (!isAdmitted && current && current.terms_version < licence.oldestAccepted)
        return grant(transaction, { ...request, id: randomUUID() }, [current], current.ends_at, now);
      if (!isAdmitted) {
        if (!pending && applicant) await notices?.ofRequest(transaction, resource, licence, applicant);
        return store(transaction, request);
      }
      const offered = seat ? seat.ends_at : usualEnd(licence, now);
      const end = current ? laterEnd(current.ends_at, offered) : offered;
      const isRenewal =
        current?.terms_version === licence.termsVersion && (!seat || seat.id === current.invitation);
      return current && isRenewal && !pending
        ? store(transaction, { ...current, mail: request.mail, ...endingAt(end, now) })
        : grant(transaction, request, others, end, now);
    });
    const line = {
      audit: 'licence',
      resource: id,
      request: row.id,
      state: row.state,
      userID: applicant?.userID,
    };
    // Even the line's time and request id would tell who holds a licence that names nobody.
    if (applicant) log.info({ ...line, termsVersion: row.terms_version }, 'terms accepted');
    return recordOf(row, this.parts.now());
  }

  /** All that is on record of a user, the oldest first. */
  async of(user: User): Promise<OwnRequest[]> {
    const { database, personOf, now } = this.parts;
    if (!user.userID) return [];
    const rows = await database
      .selectFrom('licence_requests as r')
      .leftJoin('licence_terms as t', (join) =>
        join.onRef('t.licence', '=', 'r.licence').onRef('version', '=', 'terms_version'),
      )
      .selectAll('r')
      .select('terms')
      .select((eb) => {
        const counts = eb.selectFrom('licence_counts').whereRef('request', '=', 'r.id');
        return (['searches', 'hits'] as const).map((name) =>
          counts.select(({ fn }) => fn.sum(name).as(name)).as(name),
        );
      })
      .where('person', '=', personOf(user))
      .orderBy('requested_at')
      .execute();
    return rows.map((row) => ({
      ...recordOf(row, now()),
      ...{
        resource: row.resource,
        terms: row.terms ?? '',
        searches: Number(row.searches),
        hits: Number(row.hits),
      },
    }));
  }

  /** For an account that is deleted: ends its access, and keeps only the owners' evidence. */
  async forget(user: User): Promise<void> {
    const { database, personOf } = this.parts;
    if (!user.userID) return;
    await database.transaction().execute(async (transaction) => {
      const own = transaction.selectFrom('licence_requests').selectAll().where('person', '=', personOf(user));
      for (const row of await own.execute()) {
        if (row.mail) await transaction.deleteFrom('mails').where('recipient', '=', row.mail).execute();
        if (row.state !== 'pending' && row.state !== 'rejected')
          await store(transaction, { ...ended(row, this.parts.now()), mail: null });
        else await transaction.deleteFrom('licence_requests').where('id', '=', row.id).execute();
      }
      await transaction
        .deleteFrom('mail_addresses')
        .where('user_id', '=', vouchedUserID(user) ?? '')
        .execute();
    });
  }

  private async applicantOf(identity: Identity, purpose: string | undefined): Promise<Applicant> {
    const { userID = '', displayName, provider: entityID, userIDSource } = userOf(identity);
    const provider = await this.parts.federation.find(entityID, identity.caller);
    return {
      ...{ userID, name: displayName, institution: provider ? providerName(provider) : entityID },
      purpose: purpose?.replace(/\r\n?/g, '\n').trim() || undefined,
      isMailAddress: userIDSource === 'mail' || undefined,
    };
  }
}
