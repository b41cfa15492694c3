import { randomUUID } from 'node:crypto';
import type { SelectQueryBuilder } from 'kysely';
import type { Clock } from '../clock.js';
import { fingerprint, randomSecret } from '../crypto/secrets.js';
import { lockAccount, type Locks } from '../database/locks.js';
import type { Database, Tables } from '../database/tables.js';
import { HttpError, notFound } from '../errors.js';
import { comparableUserID, nameOf, userIDsIn, vouchedUserID, type User } from '../identity/identity.js';
import { DAY_MS } from '../units.js';
import { isPastQuota, quotaExceeded, type Usage } from './quota.js';

export interface Group {
  id: string;
  name: string;
  owned: boolean;
  /** The userID of whoever owns it, if that is somebody else. */
  owner?: string;
  /** Only the owner sees the members. */
  members?: Member[];
}

export interface Member {
  id: string;
  label: string;
}

const MAX_GROUPS = 100;
const MAX_MEMBERS = 1000;
const MAX_MEMBERS_PER_OWNER = 10_000;
/** Anyone can add anyone. So once a user is in this many groups, each owner can have them in only a few. */
const MANY_MEMBERSHIPS = 300;
const MEMBERSHIPS_PER_OWNER = 5;
const INVITATION_MS = 7 * DAY_MS;

const memberIdOf = (userID: string): string => fingerprint('member', comparableUserID(userID));

/**
 * A user's id in `members`. A userID from a mail address could be anyone's, so such a user is identified by the account
 * that accepted an invitation.
 */
function memberId(user: User): string {
  const userID = vouchedUserID(user);
  return userID ? memberIdOf(userID) : fingerprint('member account', user.account);
}

/**
 * All ids that a user may have in `members`. Before schema 4, an account's id depended on the letter case of its mail
 * address, and the migration cannot convert the ids of accounts that had expired.
 */
function memberIdsOf(user: User): string[] {
  const asSpelt = fingerprint('member account', fingerprint(user.provider, user.userID, true));
  return user.userIDSource === 'mail' ? [memberId(user), asSpelt] : [memberId(user)];
}

/** The userID under which a user owns things. */
export function ownerID(user: User | undefined): string {
  const userID = vouchedUserID(user);
  if (userID) return userID;
  throw new HttpError(
    403,
    'access_denied',
    'Owning something needs a userID that your institution vouches for, which a mail address is not.',
  );
}

/**
 * Whether a member should be added: false if they already are one. Throws if the group, its owner or the member is at a
 * limit.
 */
async function hasRoomFor(
  database: Database,
  owner: string,
  { group_id, member, label }: Tables['members'],
): Promise<boolean> {
  const members = database.selectFrom('members').innerJoin('groups', 'groups.id', 'group_id');
  const usage = (where: { group_id?: string; member?: string; owner?: string }): Promise<Usage> =>
    members
      .select(({ fn }) => [fn.countAll().as('count'), fn.sum(fn('length', ['label'])).as('length')])
      .where((eb) => eb.and(where))
      .executeTakeFirstOrThrow();
  const count = async (where: Parameters<typeof usage>[0]): Promise<number> =>
    Number((await usage(where)).count);

  if ((await count({ group_id, member })) > 0) return false;
  if ((await count({ group_id })) >= MAX_MEMBERS)
    throw quotaExceeded(`A group has at most ${MAX_MEMBERS} members.`);
  if (isPastQuota(await usage({ owner }), label.length, MAX_MEMBERS_PER_OWNER))
    throw quotaExceeded(
      `One owner's groups have at most ${MAX_MEMBERS_PER_OWNER} members in all, and fewer if their userIDs are long.`,
    );
  if (
    (await count({ member })) >= MANY_MEMBERSHIPS &&
    (await count({ member, owner })) >= MEMBERSHIPS_PER_OWNER
  )
    throw quotaExceeded(
      `This user is in very many groups, and so can be in only ${MEMBERSHIPS_PER_OWNER} of one owner.`,
    );
  return true;
}

/** Groups that users create, with their members and invitations. */
export class Groups {
  constructor(
    private readonly database: Database,
    private readonly locks: Locks,
    private readonly now: Clock,
  ) {}

  async create(user: User, name: string): Promise<Group> {
    const owner = ownerID(user);
    const id = randomUUID();
    await this.locks.transaction(`groups ${owner}`, async (transaction) => {
      // With the lock, a concurrent deletion of the account either finishes first or deletes this group too.
      if (!(await lockAccount(transaction, user.account))) throw notFound('account');
      const owned = await transaction.selectFrom('groups').select('id').where('owner', '=', owner).execute();
      if (owned.length >= MAX_GROUPS)
        throw quotaExceeded(`You have ${MAX_GROUPS} groups, which is the limit. Delete one.`);
      await transaction
        .insertInto('groups')
        .values({ id, name, owner, invitation: null, invitation_expires_at: 0 })
        .execute();
    });
    return { id, name, owned: true, members: [] };
  }

  /** The ids of the groups that a user owns or is a member of, as a subquery. */
  selectIdsOf(user: User): SelectQueryBuilder<Tables, 'members', { id: string }> {
    return this.database
      .selectFrom('members')
      .select('group_id as id')
      .where('member', 'in', memberIdsOf(user))
      .union(
        this.database
          .selectFrom('groups')
          .select('id')
          .where('owner', '=', vouchedUserID(user) ?? ''),
      );
  }

  async idsOf(user: User): Promise<string[]> {
    return (await this.selectIdsOf(user).execute()).map(({ id }) => id);
  }

  /** A user's groups without their members. With `id`, only that group. */
  async names(user: User, id?: string): Promise<Group[]> {
    const groups = await this.database
      .selectFrom('groups')
      .select(['id', 'name', 'owner'])
      .where('id', 'in', this.selectIdsOf(user))
      .where((eb) => eb.and({ id }))
      .orderBy('name')
      .execute();
    return groups.map((group) => ({
      id: group.id,
      name: group.name,
      ...(group.owner === vouchedUserID(user) ? { owned: true } : { owned: false, owner: group.owner }),
    }));
  }

  async list(user: User, id?: string): Promise<Group[]> {
    const groups = await this.names(user, id);
    for (const group of groups.filter(({ owned }) => owned)) {
      // Somebody who was added by their mail address and has then followed an invitation has two rows.
      const members = await this.membersOf(group.id);
      group.members = [
        ...new Map(members.map((member) => [comparableUserID(member.label), member])).values(),
      ];
    }
    return groups;
  }

  async get(user: User, id: string): Promise<Group> {
    const [group] = await this.list(user, id);
    if (!group) throw notFound('group');
    return group;
  }

  /** Throws unless the user owns the group or is in it. */
  async requireOwnerOrMember(user: User, id: string): Promise<Group> {
    const [group] = await this.names(user, id);
    if (!group) throw notFound('group');
    return group;
  }

  async delete(user: User, id: string): Promise<Group> {
    const group = await this.requireOwned(user, id);
    await this.database.deleteFrom('groups').where('id', '=', id).execute();
    return group;
  }

  /** Adds all in a list of userIDs, or none. The response does not reveal whether anyone has such a userID. */
  async addMembers(user: User, id: string, list: string): Promise<Member[]> {
    await this.requireOwned(user, id);
    const members = userIDsIn(list, 'userID').map((label) => ({ id: memberIdOf(label), label }));
    await this.insertMembers(id, members);
    return members;
  }

  /**
   * `member` is a member's id or userID, or `me` to leave. Removing someone also ends the open invitation, which would
   * let them rejoin.
   */
  async removeMember(user: User, id: string, member: string): Promise<void> {
    await (member === 'me' ? this.requireOwnerOrMember(user, id) : this.requireOwned(user, id));

    const members = await this.membersOf(id);
    const named = member === 'me' ? memberIdsOf(user) : [member, memberIdOf(member)];
    const persons = members
      .filter(({ id, label }) => named.includes(id) || (member !== 'me' && label === member))
      .map(({ label }) => comparableUserID(label));
    if (persons.length === 0) throw notFound('member');
    const rows = members.filter(({ label }) => persons.includes(comparableUserID(label))).map(({ id }) => id);
    await this.database
      .deleteFrom('members')
      .where('group_id', '=', id)
      .where('member', 'in', rows)
      .execute();
    if (member !== 'me')
      await this.database.updateTable('groups').set({ invitation: null }).where('id', '=', id).execute();
  }

  /** A new invitation replaces the group's earlier one. */
  async invite(user: User, id: string): Promise<{ code: string; expiresAt: number }> {
    await this.requireOwned(user, id);
    const invitation = { code: randomSecret(), expiresAt: this.now() + INVITATION_MS };
    await this.database
      .updateTable('groups')
      .set({ invitation: fingerprint(invitation.code), invitation_expires_at: invitation.expiresAt })
      .where('id', '=', id)
      .execute();
    return invitation;
  }

  async invitedTo(code: string): Promise<{ id: string; name: string }> {
    const group = await this.database
      .selectFrom('groups')
      .select(['id', 'name'])
      .where('invitation', '=', fingerprint(code))
      .where('invitation_expires_at', '>', this.now())
      .executeTakeFirst();
    if (!group)
      throw new HttpError(
        404,
        'not_found',
        'This invitation has expired or was withdrawn. Ask for a new one.',
      );
    return group;
  }

  async join(user: User, code: string): Promise<{ id: string; name: string }> {
    const group = await this.invitedTo(code);
    await this.insertMembers(
      group.id,
      [{ id: memberId(user), label: user.userID ?? nameOf(user) }],
      user.account,
    );
    return group;
  }

  /** Deletes a user's groups and memberships. */
  async forget(user: User): Promise<void> {
    // An owner may have added a mail address as if it were a userID that is vouched for.
    const ids = [...memberIdsOf(user), memberIdOf(user.userID ?? '')];
    await this.database.deleteFrom('members').where('member', 'in', ids).execute();
    await this.database
      .deleteFrom('groups')
      .where('owner', '=', vouchedUserID(user) ?? '')
      .execute();
  }

  async requireOwned(user: User, id: string): Promise<Group> {
    const group = await this.requireOwnerOrMember(user, id);
    if (!group.owned) throw new HttpError(403, 'access_denied', "Only the group's owner can do that.");
    return group;
  }

  private membersOf(id: string): Promise<Member[]> {
    const members = this.database.selectFrom('members').select(['member as id', 'label']);
    return members.where('group_id', '=', id).orderBy('label').execute();
  }

  /** `joiner` is the account of a user who joins by themselves. */
  private async insertMembers(group_id: string, members: Member[], joiner?: string): Promise<void> {
    const group = await this.database
      .selectFrom('groups')
      .select('owner')
      .where('id', '=', group_id)
      .executeTakeFirst();
    if (!group) throw notFound('group');
    await this.locks.transaction(`groups ${group.owner}`, async (transaction) => {
      if (joiner && !(await lockAccount(transaction, joiner))) throw notFound('account');
      for (const { id: member, label } of members)
        if (await hasRoomFor(transaction, group.owner, { group_id, member, label }))
          await transaction.insertInto('members').values({ group_id, member, label }).execute();
    });
  }
}
