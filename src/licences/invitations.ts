import { randomUUID } from 'node:crypto';
import type { Clock } from '../clock.js';
import { fingerprint, randomSecret } from '../crypto/secrets.js';
import type { Database, Tables } from '../database/tables.js';
import { badRequest, FieldError, HttpError, notFound } from '../errors.js';
import { comparableUserID, userIDsIn, vouchedUserID, type Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { RECORD_KEPT_MS } from './access.js';
import { asksForRequest, namesHolders } from './coverage.js';
import { mayManage, type Licences } from './licences.js';
import { futureEnd } from './moment.js';
import type { PersonOf } from './person.js';
import type { Applicant } from './records.js';

export const MOST_SEATS = 1000;

export interface Invitation {
  id: string;
  resource: string;
  seats: number;
  until: string;
  leader?: string;
  /** False once its link was withdrawn. */
  isOpen: boolean;
  joined: Omit<Applicant, 'purpose'>[];
}

/** The invitation with this code, if it has a seat for the person. Hold the licence's lock until the seat is taken. */
export async function requireSeat(
  database: Database,
  licence: string,
  code: string,
  person: string | undefined,
  now: number,
): Promise<Tables['licence_invitations']> {
  const invitation = await database
    .selectFrom('licence_invitations')
    .selectAll()
    .where((eb) => eb.and({ licence, code: fingerprint(code.trim()), is_open: 1 }))
    .where('ends_at', '>', now)
    .executeTakeFirst();
  if (!invitation)
    throw new HttpError(
      404,
      'not_found',
      'This invitation has ended or was withdrawn, or its link is not whole.',
    );
  const seated = database.selectFrom('licence_requests').select('person').distinct();
  const persons = await seated.where('invitation', '=', invitation.id).execute();
  if (persons.length >= invitation.seats && !persons.some((row) => row.person === person))
    throw new HttpError(
      409,
      'no_seats',
      'All seats of this invitation are taken. Ask whoever gave it to you.',
    );
  return invitation;
}

/** Links that admit a class with no decision for each member. */
export class Invitations {
  constructor(
    private readonly database: Database,
    private readonly licences: Licences,
    private readonly personOf: PersonOf,
    private readonly now: Clock,
  ) {}

  async create(
    identity: Identity,
    id: string,
    given: { seats: number; until: string; leader?: string },
    log: Log,
  ): Promise<{ id: string; code: string; until: number }> {
    await this.licences.requireManaged(identity, id);
    const { resource, licence } = await this.licences.require(id);
    if (!asksForRequest(licence) || !namesHolders(resource))
      throw badRequest(
        'This resource needs no invitation: it admits everybody who logs in and accepts any terms.',
      );
    const ends_at = futureEnd(given.until, this.now());
    const [leader, another] = given.leader ? userIDsIn(given.leader, 'leader') : [];
    if (another) throw new FieldError('leader', 'Give one userID.');
    const made = { id: randomUUID(), code: randomSecret(), until: ends_at };
    await this.database
      .insertInto('licence_invitations')
      .values({
        ...{ id: made.id, licence: licence.key, code: fingerprint(made.code), seats: given.seats, ends_at },
        ...{
          leader: leader ? comparableUserID(leader) : null,
          is_open: 1,
          expires_at: ends_at + RECORD_KEPT_MS,
        },
      })
      .execute();
    const line = { audit: 'licence', resource: id, invitation: made.id, seats: given.seats, leader };
    log.info({ ...line, userID: identity.user?.userID }, 'invitation made');
    return made;
  }

  async withdraw(identity: Identity, resource: string, id: string, log: Log): Promise<void> {
    await this.licences.requireManaged(identity, resource);
    const update = this.database.updateTable('licence_invitations').set({ is_open: 0 });
    const done = await update
      .where((eb) => eb.and({ id, licence: fingerprint(resource) }))
      .executeTakeFirst();
    if (done.numUpdatedRows === 0n) throw notFound('invitation');
    log.info(
      { audit: 'licence', resource, invitation: id, userID: identity.user?.userID },
      'invitation withdrawn',
    );
  }

  /** When the access that this code gives would end. Throws unless the caller could use it now. */
  async endOf({ user }: Identity, licence: string, code: string): Promise<number> {
    return (await requireSeat(this.database, licence, code, user && this.personOf(user), this.now())).ends_at;
  }

  /** A licence's invitations that have not ended: all for its owners and managers, and their own for a leader. */
  async list(identity: Identity, id: string): Promise<Invitation[]> {
    const { resource, licence } = await this.licences.require(id);
    if (mayManage(identity.user, resource)) return this.find({ licence: licence.key });
    const led = (await this.ledBy(identity)).filter((invitation) => invitation.resource === id);
    if (led.length === 0) await this.licences.requireManaged(identity, id);
    return led;
  }

  ledBy({ user }: Identity): Promise<Invitation[]> {
    return this.find({ leader: vouchedUserID(user) ?? '' });
  }

  private async find(where: { licence: string } | { leader: string }): Promise<Invitation[]> {
    const rows = await this.database
      .selectFrom('licence_invitations')
      .innerJoin('licences', 'licences.id', 'licence')
      .select(['licence_invitations.id', 'resource', 'seats', 'ends_at', 'leader', 'is_open'])
      .where((eb) => eb.and(where))
      .where('ends_at', '>', this.now())
      .orderBy('ends_at')
      .execute();
    const invitations: Invitation[] = [];
    for (const { id, resource, seats, ends_at, leader, is_open } of rows) {
      const seated = this.database.selectFrom('licence_requests').select(['person', 'applicant']);
      const members = await seated.where('invitation', '=', id).orderBy('requested_at').execute();
      const joined = [...new Map(members.map(({ person, applicant }) => [person, applicant])).values()].map(
        (applicant) => ({ ...(JSON.parse(applicant ?? '{}') as Applicant), purpose: undefined }),
      );
      const until = new Date(ends_at).toISOString();
      invitations.push({
        id,
        resource,
        seats,
        until,
        leader: leader ?? undefined,
        isOpen: is_open === 1,
        joined,
      });
    }
    return invitations;
  }
}
