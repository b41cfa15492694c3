import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { Endpoint, Licence, Limits, Resource } from '../catalogue/model.js';
import { fingerprint } from '../crypto/secrets.js';
import type { Database } from '../database/tables.js';
import { badRequest, HttpError, notFound } from '../errors.js';
import { comparableUserID, vouchedUserID, type Identity, type User } from '../identity/identity.js';
import type { Log } from '../log/log.js';

export function isOwner(user: User | undefined, { owners }: Pick<Endpoint, 'owners'>): boolean {
  return owners.some((owner) => comparableUserID(owner) === vouchedUserID(user));
}

/** Stores the licences, and keeps the catalogue's copy of them current. */
export class Licences {
  private revisions: string | undefined;
  /** When the latest load that succeeded began. */
  private loadedAt = -Infinity;
  private loading: Promise<void> | undefined;

  /** `lagMs` is how long a node may work with its copy. It is 0 if there is no other node. */
  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
    private readonly lagMs: number,
  ) {}

  get isCurrent(): boolean {
    return this.lagMs === 0 || this.loadedAt >= performance.now() - this.lagMs;
  }

  /** Resolves when the catalogue has every change that was acknowledged on any node. Rejects if that cannot be known. */
  async current(): Promise<void> {
    if (!this.isCurrent) await this.loadSince(performance.now() - this.lagMs);
  }

  /** Loads ahead of time, so that `current` seldom waits. Call it at the start, and several times a second. */
  async refresh(): Promise<void> {
    if (this.lagMs > 0 || this.revisions === undefined)
      await this.loadSince(performance.now() - this.lagMs / 2);
  }

  /** The resource, if this user answers for it. It may have left the catalogue. */
  requireOwned({ user }: Identity, id: string): Resource {
    const resource = this.catalogue.snapshot.resources.get(id) ?? this.withLicence(id);
    if (isOwner(user, resource.endpoint)) return resource;
    throw new HttpError(
      403,
      'access_denied',
      "Only an owner of this resource's endpoint can change its licence.",
    );
  }

  /** Replaces a resource's licence. What was used of its budgets stays. */
  async set(identity: Identity, id: string, given: Limits, log: Log): Promise<Licence> {
    if (this.requireOwned(identity, id).restriction === 'none')
      throw badRequest(
        'This resource is not restricted. Its endpoint gives the text to anyone, so a licence cannot hold.',
      );
    const { wordsPerHit, hitsPerDay, hitsPerYear, scripts } = given;
    const limits = { wordsPerHit, hitsPerDay, hitsPerYear, scripts };
    const key = fingerprint(id);
    const row = { resource: id, limits: JSON.stringify(limits), revision: randomInt(2 ** 31) };
    await this.database
      .insertInto('licences')
      .values({ id: key, ...row })
      .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
      .execute();
    await this.announce(identity, id, limits, log);
    return { ...limits, resource: id, key };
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

  private withLicence(id: string): Resource {
    const endpoint = this.catalogue.snapshot.endpoints.find(({ url }) => id.startsWith(`${url}#`));
    if (!endpoint?.licences.has(id.slice(endpoint.url.length + 1))) throw notFound('resource');
    return this.catalogue.describe(id);
  }

  /** Logs a change, and waits until no node works without it. */
  private async announce(
    { user }: Identity,
    resource: string,
    limits: Limits | null,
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
      this.catalogue.useLicences(
        rows.map(({ id, resource, limits }) => ({ ...(JSON.parse(limits) as Limits), resource, key: id })),
      );
      this.revisions = String(rows.length > 0 ? rows.reduce((all, { revision }) => all + revision, 0) : null);
    }
    this.loadedAt = startedAt;
  }
}
