import { randomUUID } from 'node:crypto';
import type { Clock, Database } from '../database/tables.js';
import { badRequest, notFound, Refusal } from '../http/refusal.js';
import { nameOf, vouchedUserID, type User } from '../identity/identity.js';
import { fingerprint, randomSecret } from '../tokens/secrets.js';

export interface Group {
  id: string;
  name: string;
  owned: boolean;
  /** Shown to the owner alone. */
  members?: { id: string; label: string }[];
}

const MAX_GROUPS = 100;
const MAX_MEMBERS = 1000;
const INVITATION_MS = 7 * 86_400_000;

const memberIdOf = (userID: string): string => fingerprint('member', userID);

/** A userID from mail could be anyone's, so such a user is a member only as the account that took an invitation. */
function memberId(user: User): string {
  const userID = vouchedUserID(user);
  return userID ? memberIdOf(userID) : fingerprint('member account', user.account);
}

/** The userID under which a user owns things. */
export function ownerID(user: User | undefined): string {
  const userID = vouchedUserID(user);
  if (userID) return userID;
  throw new Refusal(
    403,
    'access_denied',
    'Owning something needs a userID that your institution vouches for, which a mail address is not.',
  );
}

export class Groups {
  constructor(
    private readonly database: Database,
    private readonly now: Clock,
  ) {}

  async create(user: User, name: string): Promise<Group> {
    const owner = ownerID(user);
    if ((await this.list(user)).filter(({ owned }) => owned).length >= MAX_GROUPS) {
      throw new Refusal(
        403,
        'quota_exceeded',
        `You have ${MAX_GROUPS} groups, which is the limit. Delete one.`,
      );
    }
    const id = randomUUID();
    await this.database
      .insertInto('groups')
      .values({ id, name, owner, invitation: null, invitation_expires_at: 0 })
      .execute();
    return { id, name, owned: true, members: [] };
  }

  /** The groups that a user owns or is a member of. */
  async idsOf(user: User): Promise<string[]> {
    const rows = await this.database
      .selectFrom('members')
      .select('group_id as id')
      .where('member', '=', memberId(user))
      .union(
        this.database
          .selectFrom('groups')
          .select('id')
          .where('owner', '=', vouchedUserID(user) ?? ''),
      )
      .execute();
    return rows.map(({ id }) => id);
  }

  async list(user: User): Promise<Group[]> {
    const ids = await this.idsOf(user);
    if (ids.length === 0) return [];
    const groups = await this.database
      .selectFrom('groups')
      .selectAll()
      .where('id', 'in', ids)
      .orderBy('name')
      .execute();
    const members = await this.database
      .selectFrom('members')
      .selectAll()
      .where('group_id', 'in', ids)
      .orderBy('label')
      .execute();
    return groups.map(({ id, name, owner }) => {
      if (owner !== vouchedUserID(user)) return { id, name, owned: false };
      const own = members.filter(({ group_id }) => group_id === id);
      return { id, name, owned: true, members: own.map(({ member, label }) => ({ id: member, label })) };
    });
  }

  async get(user: User, id: string): Promise<Group> {
    const group = (await this.list(user)).find((candidate) => candidate.id === id);
    if (!group) throw notFound('group');
    return group;
  }

  async delete(user: User, id: string): Promise<void> {
    await this.requireOwned(user, id);
    await this.database.deleteFrom('groups').where('id', '=', id).execute();
  }

  /** It answers alike whether or not anyone has that userID. */
  async addMember(user: User, id: string, userID: string): Promise<{ id: string; label: string }> {
    await this.requireOwned(user, id);
    if (!/[@!]/.test(userID))
      throw badRequest(`"${userID}" is no userID. Your colleague finds theirs on their account page.`);
    await this.insertMember(id, memberIdOf(userID), userID);
    return { id: memberIdOf(userID), label: userID };
  }

  /** `member` is a member's id or userID, or `me` to leave. An open invitation ends too, or it would let them back. */
  async removeMember(user: User, id: string, member: string): Promise<void> {
    await (member === 'me' ? this.get(user, id) : this.requireOwned(user, id));

    const query = this.database
      .deleteFrom('members')
      .where('group_id', '=', id)
      .where((eb) =>
        member === 'me' ? eb('member', '=', memberId(user)) : eb.or({ member, label: member }),
      );
    if ((await query.executeTakeFirst()).numDeletedRows === 0n) throw notFound('member');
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
      throw new Refusal(404, 'not_found', 'This invitation has expired or was withdrawn. Ask for a new one.');
    return group;
  }

  async join(user: User, code: string): Promise<{ id: string; name: string }> {
    const group = await this.invitedTo(code);
    await this.insertMember(group.id, memberId(user), user.userID ?? nameOf(user));
    return group;
  }

  /** Deletes a user's groups and memberships. */
  async forget(user: User): Promise<void> {
    await this.database.deleteFrom('members').where('member', '=', memberId(user)).execute();
    await this.database
      .deleteFrom('groups')
      .where('owner', '=', vouchedUserID(user) ?? '')
      .execute();
  }

  private async requireOwned(user: User, id: string): Promise<void> {
    if (!(await this.get(user, id)).owned)
      throw new Refusal(403, 'access_denied', "Only the group's owner can do that.");
  }

  private async insertMember(group_id: string, member: string, label: string): Promise<void> {
    const present = await this.database
      .selectFrom('members')
      .select('member')
      .where('group_id', '=', group_id)
      .execute();
    if (present.length >= MAX_MEMBERS)
      throw new Refusal(403, 'quota_exceeded', `A group has at most ${MAX_MEMBERS} members.`);
    await this.database
      .insertInto('members')
      .values({ group_id, member, label })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}
