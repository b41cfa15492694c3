import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { Endpoint, Licence, LicenceSettings, Resource } from '../catalogue/model.js';
import { fingerprint } from '../crypto/secrets.js';
import type { Locks } from '../database/locks.js';
import type { Database, Tables } from '../database/tables.js';
import { badRequest, FieldError, HttpError, notFound } from '../errors.js';
import {
  comparableUserID,
  userIDsIn,
  vouchedUserID,
  type Identity,
  type User,
} from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { asksForRequest, namesHolders } from './coverage.js';

const isAmong = (user: User | undefined, userIDs: string[] = []): boolean =>
  userIDs.some((userID) => comparableUserID(userID) === vouchedUserID(user));

export const isOwner = (user: User | undefined, { owners }: Pick<Endpoint, 'owners'>): boolean =>
  isAmong(user, owners);

/** Whether the user may decide on requests for the resource's own licence, and read its report. */
export const mayManage = (user: User | undefined, { endpoint, pid }: Resource): boolean =>
  isOwner(user, endpoint) || isAmong(user, endpoint.licences.get(pid)?.managers);

/** The settings as they are stored. Throws if they do not suit the resource. */
function checked(resource: Resource, given: LicenceSettings): LicenceSettings {
  if (resource.restriction === 'none')
    throw badRequest(
      'This resource is not restricted. Its endpoint gives the text to anyone, so a licence cannot hold.',
    );
  const { wordsPerHit, hitsPerDay, hitsPerYear, scripts, admission, days } = given;
  if (admission === 'approve' && !namesHolders(resource))
    throw new FieldError(
      'admission',
      'Its restriction is authOnly, so you do not learn who applies, and cannot approve them. They can accept your terms.',
    );
  const textOf = (text = ''): string | undefined =>
    text.toWellFormed().replace(/\r\n?/g, '\n').trim() || undefined;
  const requires = given.requires?.flatMap((list) => list.split(/[\s,;]+/)).filter(Boolean);
  const managers = given.managers?.length ? userIDsIn(given.managers.join('\n'), 'managers') : undefined;
  return {
    ...{ wordsPerHit, hitsPerDay, hitsPerYear, scripts, admission, days, requires, managers },
    ...{ terms: textOf(given.terms), contact: textOf(given.contact) },
  };
}

/** Returns the version of these terms, which is a new one unless they are the latest. */
async function storeTerms(transaction: Database, licence: string, terms: string): Promise<number> {
  const versions = transaction.selectFrom('licence_terms').selectAll().where('licence', '=', licence);
  const latest = await versions.orderBy('version', 'desc').limit(1).executeTakeFirst();
  if (latest?.terms === terms) return latest.version;
  const version = (latest?.version ?? 0) + 1;
  await transaction.insertInto('licence_terms').values({ licence, version, terms }).execute();
  return version;
}

const licenceIn = ({ id, resource, limits, revision }: Tables['licences']): Licence => ({
  ...{ termsVersion: 0, oldestAccepted: 0 },
  ...(JSON.parse(limits) as Partial<Licence>),
  ...{ resource, key: id, revision },
});

/** Stores the licences, and keeps the catalogue's copy of them current. */
export class Licences {
  /** False while a login is enough for every licence. */
  anyAsksForRequest = false;
  private revisions: string | undefined;
  /** When the latest load that succeeded began. */
  private loadedAt = -Infinity;
  private loading: Promise<void> | undefined;

  /** `lagMs` is how long a node may work with its copy. It is 0 if there is no other node. */
  constructor(
    private readonly database: Database,
    private readonly locks: Locks,
    private readonly catalogue: Catalogue,
    private readonly lagMs: number,
  ) {}

  get isCurrent(): boolean {
    return this.lagMs === 0 || this.loadedAt >= performance.now() - this.lagMs;
  }

  /**
   * Resolves when the catalogue and the caller's standings have every change that was acknowledged on any node. Rejects
   * if that cannot be known.
   */
  async current(identity?: Identity): Promise<void> {
    if (!this.isCurrent) await this.loadSince(performance.now() - this.lagMs);
    if (this.anyAsksForRequest) await identity?.standings?.refresh();
  }

  /** Loads ahead of time, so that `current` seldom waits. Call it at the start, and several times a second. */
  async refresh(): Promise<void> {
    if (this.lagMs > 0 || this.revisions === undefined)
      await this.loadSince(performance.now() - this.lagMs / 2);
  }

  /** The resource's own licence. */
  async require(id: string): Promise<{ resource: Resource; licence: Licence }> {
    await this.current();
    const resource = this.resourceOf(id);
    const licence = resource.endpoint.licences.get(resource.pid);
    if (!licence) throw notFound('licence');
    return { resource, licence };
  }

  /** The resource, if this user owns or manages it. Its records outlive its licence, so it may have none. */
  async requireManaged({ user }: Identity, id: string): Promise<Resource> {
    await this.current();
    const resource = this.catalogue.describe(id);
    if (mayManage(user, resource)) return resource;
    throw new HttpError(403, 'access_denied', "Only this resource's owners and managers can do that.");
  }

  /** The resource, if this user answers for it. */
  requireOwned({ user }: Identity, id: string): Resource {
    const resource = this.resourceOf(id);
    if (isOwner(user, resource.endpoint)) return resource;
    throw new HttpError(
      403,
      'access_denied',
      "Only an owner of this resource's endpoint can change its licence.",
    );
  }

  /**
   * Replaces a resource's licence. What was used of its budgets stays, and so does who has access. With `acceptAgain`,
   * they must first accept the present terms. With `revision`, it must replace that one, or none for -1.
   */
  async set(
    identity: Identity,
    id: string,
    given: LicenceSettings & { acceptAgain?: boolean; revision?: number },
    log: Log,
  ): Promise<Licence> {
    const settings = checked(this.requireOwned(identity, id), given);
    const key = fingerprint(id);
    const licence = await this.locks.transaction(`licence ${key}`, async (transaction) => {
      const termsVersion = await storeTerms(transaction, key, settings.terms ?? '');
      const before = await transaction
        .selectFrom('licences')
        .selectAll()
        .where('id', '=', key)
        .executeTakeFirst();
      if (given.revision !== undefined && given.revision !== (before?.revision ?? -1))
        throw new HttpError(
          409,
          'licence_changed',
          'Nothing was saved, since the licence was changed after this form was opened. Save again to replace that change, or open the page anew to see it.',
        );
      const oldestAccepted = given.acceptAgain || !before ? termsVersion : licenceIn(before).oldestAccepted;
      const limits = JSON.stringify({ ...settings, termsVersion, oldestAccepted });
      const row = { resource: id, limits, revision: randomInt(2 ** 31) };
      await transaction
        .insertInto('licences')
        .values({ id: key, ...row })
        .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
        .execute();
      return licenceIn({ id: key, ...row });
    });
    await this.announce(
      identity,
      id,
      { ...settings, terms: undefined, termsVersion: licence.termsVersion },
      log,
    );
    return licence;
  }

  async delete(identity: Identity, id: string, log: Log): Promise<void> {
    this.requireOwned(identity, id);
    const { numDeletedRows } = await this.database
      .deleteFrom('licences')
      .where('id', '=', fingerprint(id))
      .executeTakeFirst();
    if (numDeletedRows === 0n) throw notFound('licence');
    await this.announce(identity, id, null, log);
  }

  /** One that has a licence may have left the catalogue. */
  private resourceOf(id: string): Resource {
    const listed = this.catalogue.snapshot.resources.get(id);
    if (listed) return listed;
    const endpoint = this.catalogue.snapshot.endpoints.find(({ url }) => id.startsWith(`${url}#`));
    if (!endpoint?.licences.has(id.slice(endpoint.url.length + 1))) throw notFound('resource');
    return this.catalogue.describe(id);
  }

  /** Logs a change, and waits until no node works without it. */
  private async announce(
    { user }: Identity,
    resource: string,
    limits: Partial<Licence> | null,
    log: Log,
  ): Promise<void> {
    const line = { audit: 'licence', resource, limits, account: user?.account, userID: user?.userID };
    log.info(line, limits ? 'licence set' : 'licence deleted');
    await Promise.all([this.loadSince(performance.now()), sleep(this.lagMs)]);
  }

  private async loadSince(time: number): Promise<void> {
    while (this.loadedAt < time)
      await (this.loading ??= this.load().finally(() => (this.loading = undefined)));
  }

  private async load(): Promise<void> {
    const startedAt = performance.now();
    const table = this.database.selectFrom('licences');
    const { sum } = await table.select(({ fn }) => fn.sum('revision').as('sum')).executeTakeFirstOrThrow();
    if (String(sum) !== this.revisions) {
      const rows = await table.selectAll().execute();
      const licences = rows.map(licenceIn);
      this.catalogue.useLicences(licences);
      this.anyAsksForRequest = licences.some(asksForRequest);
      this.revisions = String(rows.length > 0 ? rows.reduce((all, { revision }) => all + revision, 0) : null);
    }
    this.loadedAt = startedAt;
  }
}
