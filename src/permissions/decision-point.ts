import type { SelectQueryBuilder } from 'kysely';
import type { Locks } from '../database/locks.js';
import { SAVED_SERVER, type Database, type Tables } from '../database/tables.js';
import { badRequest, HttpError, notFound } from '../errors.js';
import { vouchedUserID, type Identity, type User } from '../identity/identity.js';
import { OPERATIONS, permits, type Flags, type Operation } from './decision-table.js';
import { ownerID, type Groups } from './groups.js';
import { isPastQuota, quotaExceeded } from './quota.js';

export type Publication = 'private' | 'public' | 'for-good';

/** Identifies a resource. Each resource server has its own ids, so none can reach another's resources. */
export interface ResourceKey {
  server: string;
  id: string;
}

export type Registered = ResourceKey & Flags;

export interface Share extends ResourceKey {
  group: string;
  operations: Operation[];
}

/** An id is part of an index entry, and PostgreSQL limits those to about 2,700 bytes. */
const MAX_ID_BYTES = 2400;
const MAX_SHARES = 10_000;

function registered(row: Tables['objects']): Registered {
  return { server: row.server, id: row.id, ownStorage: row.own_storage === 1, public: row.public === 1 };
}

function denial(identity: Identity, operation: Operation): HttpError {
  if (identity.credential === 'none')
    return new HttpError(401, 'invalid_token', `To ${operation} this resource a token is needed.`);
  if (!identity.scopes.includes(operation))
    return new HttpError(403, 'insufficient_scope', `The token lacks the scope ${operation}.`);
  return new HttpError(403, 'access_denied', `The user may not ${operation} this resource.`);
}

/**
 * The policy decision point. It records who owns each resource and with whom it is shared, and decides who may do what.
 */
export class DecisionPoint {
  constructor(
    private readonly database: Database,
    private readonly locks: Locks,
    private readonly groups: Groups,
    /** The limit for one owner at one resource server. */
    private readonly maxResources: number,
  ) {}

  /** Throws an `HttpError` unless the operation is permitted. */
  async check(identity: Identity, key: ResourceKey, operation: Operation): Promise<void> {
    if (!(await this.permitted(identity, key)).includes(operation)) throw denial(identity, operation);
  }

  async permitted({ user, scopes }: Identity, key: ResourceKey): Promise<Operation[]> {
    const row = await this.row(key);
    if (!row) throw notFound('resource');
    const isOwner = row.owner === vouchedUserID(user);
    const shares = isOwner || !user ? [] : await this.sharedWith(user, key);
    const rights = { isOwner, shared: shares.flatMap(({ operations }) => operations), scopes };
    return OPERATIONS.filter((operation) => permits(registered(row), operation, rights));
  }

  /** Registering an id again changes nothing. */
  async register(identity: Identity, key: ResourceKey, flags: Flags): Promise<void> {
    if (!identity.scopes.includes('write')) throw denial(identity, 'write');
    const { server, id } = key;
    const owner = ownerID(identity.user);
    await this.locks.transaction(`resources ${owner}`, async (transaction) => {
      if (!(await this.row(key, transaction))) {
        if (Buffer.byteLength(id) > MAX_ID_BYTES)
          throw badRequest(`The resource's id is too long: the limit is ${MAX_ID_BYTES} bytes in UTF-8.`);
        const usage = await transaction
          .selectFrom('objects')
          .select(({ fn }) => [fn.countAll().as('count'), fn.sum(fn('length', ['id'])).as('length')])
          .where((eb) => eb.and({ owner, server }))
          .executeTakeFirstOrThrow();
        // Saved results have a quota of their own.
        if (server !== SAVED_SERVER && isPastQuota(usage, id.length, this.maxResources))
          throw quotaExceeded(
            `A user may register ${this.maxResources} resources here, and fewer if their ids are long.`,
          );
        await transaction
          .insertInto('objects')
          .values({ server, id, owner, own_storage: Number(flags.ownStorage), public: Number(flags.public) })
          .onConflict((conflict) => conflict.doNothing())
          .execute();
      }
      if ((await this.row(key, transaction))?.owner !== owner)
        throw new HttpError(409, 'access_denied', 'This id is registered already, to another owner.');
    });
  }

  async unregister(identity: Identity, key: ResourceKey): Promise<void> {
    await this.check(identity, key, 'delete');
    await this.remove(key);
  }

  /** Deletes a resource without an access check. Returns false for one that was published permanently, which stays. */
  async remove({ server, id }: ResourceKey, database = this.database): Promise<boolean> {
    await database
      .deleteFrom('objects')
      .where((eb) => eb.and({ server, id }))
      .where((eb) => eb.or({ public: 0, own_storage: 1 }))
      .execute();
    return !(await this.row({ server, id }, database));
  }

  /** Leaves a resource without an owner, and makes no access check. No userID matches the empty owner. */
  async disown({ server, id }: ResourceKey, database = this.database): Promise<void> {
    await database
      .updateTable('objects')
      .set({ owner: '' })
      .where((eb) => eb.and({ server, id }))
      .execute();
  }

  /** Sets whether a resource is public. `for-good` cannot be undone, so only the owner may choose it. */
  async publish(identity: Identity, key: ResourceKey, state: Publication): Promise<void> {
    await this.check(identity, key, 'publish');
    if (state === 'for-good' && (await this.row(key))?.owner !== vouchedUserID(identity.user))
      throw denial(identity, 'publish');
    await this.database
      .updateTable('objects')
      .set({ public: Number(state !== 'private'), ...(state === 'for-good' && { own_storage: 0 }) })
      .where((eb) => eb.and({ server: key.server, id: key.id }))
      // This repeats part of the check, in case the resource was published permanently in the meantime.
      .where((eb) => eb.or({ public: 0, own_storage: 1 }))
      .execute();
  }

  /** For administrators: sets whether a resource is public and changeable, bypassing the decision table. */
  async overrule({ server, id }: ResourceKey, state: Publication, database = this.database): Promise<void> {
    await database
      .updateTable('objects')
      .set({ public: Number(state !== 'private'), own_storage: Number(state !== 'for-good') })
      .where((eb) => eb.and({ server, id }))
      .execute();
  }

  /** What a user owns, at one server or at all. */
  async list(identity: Identity, server?: string): Promise<Registered[]> {
    if (identity.credential === 'none' || !identity.scopes.includes('read')) throw denial(identity, 'read');
    const owner = vouchedUserID(identity.user);
    if (!owner) return [];
    const query = this.database
      .selectFrom('objects')
      .selectAll()
      .where((eb) => eb.and({ owner, server }));
    return (await query.orderBy('server').orderBy('id').execute()).map(registered);
  }

  /** Sets the operations that a group may perform on a resource, replacing those it had. */
  async share(user: User, { server, id, group, operations }: Share): Promise<void> {
    if ((await this.row({ server, id }))?.owner !== ownerID(user)) throw notFound('resource');
    const key = { server, object_id: id, group_id: group };
    // An owner who has left the group can still take back what they gave it.
    if (operations.length === 0) {
      // The lock keeps a share that is still being committed from being applied after this deletion.
      await this.locks.transaction(`resources ${ownerID(user)}`, (transaction) =>
        transaction
          .deleteFrom('shares')
          .where((eb) => eb.and(key))
          .execute(),
      );
      return;
    }
    await this.groups.requireOwnerOrMember(user, group);
    const row = { operations: [...new Set(operations)].join(' ') };
    const owner = ownerID(user);
    await this.locks.transaction(`resources ${owner}`, async (transaction) => {
      const usage = await transaction
        .selectFrom('shares')
        .innerJoin('objects', (join) =>
          join.onRef('objects.server', '=', 'shares.server').onRef('objects.id', '=', 'object_id'),
        )
        .select(({ fn }) => [fn.countAll().as('count'), fn.sum(fn('length', ['object_id'])).as('length')])
        .where('owner', '=', owner)
        .where((eb) => eb.not(eb.and({ 'shares.server': server, object_id: id, group_id: group })))
        .executeTakeFirstOrThrow();
      if (isPastQuota(usage, id.length, MAX_SHARES))
        throw quotaExceeded(
          `A user may have ${MAX_SHARES} shares, and fewer if their resources' ids are long.`,
        );
      await transaction
        .insertInto('shares')
        .values({ ...key, ...row })
        .onConflict((conflict) => conflict.columns(['server', 'object_id', 'group_id']).doUpdateSet(row))
        .execute();
    });
  }

  /** The shares that a user has granted to groups. */
  async sharedBy(user: User): Promise<(Share & { groupName: string })[]> {
    const owner = vouchedUserID(user);
    if (!owner) return [];
    const rows = await this.database
      .selectFrom('shares')
      .innerJoin('objects', (join) =>
        join.onRef('objects.server', '=', 'shares.server').onRef('objects.id', '=', 'object_id'),
      )
      .innerJoin('groups', 'groups.id', 'group_id')
      .selectAll('shares')
      .select('groups.name')
      .where('objects.owner', '=', owner)
      .execute();
    return rows.map((row) => ({ ...toShare(row), groupName: row.name }));
  }

  /** What others have shared with a user's groups, apart from saved results. */
  async sharedWithGroupsOf(user: User): Promise<Share[]> {
    const query = this.database.selectFrom('shares').selectAll().where('server', '!=', SAVED_SERVER);
    const rows = await query
      .where('group_id', 'in', this.groups.selectIdsOf(user))
      .limit(MAX_SHARES)
      .execute();
    return rows.map(toShare);
  }

  /** Takes back all that a user has shared. */
  async forget(user: User): Promise<void> {
    const owner = vouchedUserID(user);
    if (!owner) return;
    await this.database
      .deleteFrom('shares')
      .where((eb) =>
        eb.exists(
          eb
            .selectFrom('objects')
            .select('id')
            .where('owner', '=', owner)
            .whereRef('objects.server', '=', 'shares.server')
            .whereRef('objects.id', '=', 'shares.object_id'),
        ),
      )
      .execute();
  }

  /** The ids at a server that a user owns or that their groups may read, as a subquery. */
  readableIds(identity: Identity, server: string): SelectQueryBuilder<Tables, 'shares', { id: string }> {
    const { user } = identity;
    if (!user || !identity.scopes.includes('read')) throw denial(identity, 'read');
    const owner = vouchedUserID(user);
    const shared = this.database
      .selectFrom('shares')
      .select('object_id as id')
      .where('server', '=', server)
      .where('operations', 'like', '%read%')
      .where('group_id', 'in', this.groups.selectIdsOf(user));
    const owned = this.database
      .selectFrom('objects')
      .select('id')
      .where((eb) => eb.and({ server, owner }));
    return owner ? shared.union(owned) : shared;
  }

  /** The shares of a resource that were granted to a user's groups. */
  private async sharedWith(user: User, { server, id }: ResourceKey): Promise<Share[]> {
    const query = this.database
      .selectFrom('shares')
      .selectAll()
      .where((eb) => eb.and({ server, object_id: id }));
    return (await query.where('group_id', 'in', this.groups.selectIdsOf(user)).execute()).map(toShare);
  }

  private row({ server, id }: ResourceKey, database = this.database): Promise<Tables['objects'] | undefined> {
    return database
      .selectFrom('objects')
      .selectAll()
      .where((eb) => eb.and({ server, id }))
      .executeTakeFirst();
  }
}

function toShare(row: Tables['shares']): Share {
  return {
    server: row.server,
    id: row.object_id,
    group: row.group_id,
    operations: row.operations.split(' ') as Operation[],
  };
}
