import { sql } from 'kysely';
import type { Clock } from '../clock.js';
import { randomSecret } from '../crypto/secrets.js';
import type { Database } from '../database/tables.js';
import { MEGABYTE } from '../units.js';
import type { Federation } from './federation/federation.js';
import type { User } from './identity.js';
import { loginError } from './login-error.js';

/** An identity provider, and the metadata source that listed it when its user logged in. */
export interface Membership {
  provider: string;
  listedBy: string | null;
}

export interface Account {
  user: User;
  /** The salt from which the key of the account's sessions is derived. It is null once the sessions were ended. */
  salt: string | null;
}

/** The storage that the accounts of one identity provider may use. Without a userID, each login makes a new account. */
const PROVIDER_BYTES = { identified: 256 * MEGABYTE, unidentified: 32 * MEGABYTE };
const ROW_BYTES = 2000;

/** Stores the accounts of users who have logged in. */
export class Accounts {
  constructor(
    private readonly database: Database,
    private readonly federation: Federation,
    private readonly now: Clock,
  ) {}

  /**
   * Creates or updates the account, and returns its salt. The salt stays the same while any of its sessions may be
   * valid.
   */
  async recordLogin(user: User, sessionEndsAt: number): Promise<string> {
    const profile = JSON.stringify(user);
    const bytes = ROW_BYTES + Buffer.byteLength(profile);
    await this.makeRoom(user, bytes);
    const login = { logged_in_at: this.now(), listed_by: this.federation.sourceOf(user.provider) ?? null };
    const share = { provider: user.provider, identified: user.userID ? 1 : 0, bytes };
    const { salt } = await this.database
      .insertInto('accounts')
      .values({
        id: user.account,
        salt: randomSecret(),
        profile,
        expires_at: sessionEndsAt,
        ...share,
        ...login,
      })
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet({
          profile,
          bytes,
          ...login,
          salt: sql`case when accounts.salt is null or accounts.expires_at < ${this.now()}
            then excluded.salt else accounts.salt end`,
          expires_at: sql`case when accounts.expires_at > excluded.expires_at
            then accounts.expires_at else excluded.expires_at end`,
        }),
      )
      .returning('salt')
      .$narrowType<{ salt: string }>()
      .executeTakeFirstOrThrow();
    return salt;
  }

  /** The accounts of a blocked provider are not found, which ends their sessions and tokens. */
  async find(id: string): Promise<Account | undefined> {
    const row = await this.database
      .selectFrom('accounts')
      .selectAll()
      .where('id', '=', id)
      .executeTakeFirst();
    if (!row) return undefined;
    if (row.merged_into) {
      const merged = await this.find(row.merged_into);
      return merged && { user: merged.user, salt: row.salt };
    }
    const user = JSON.parse(row.profile) as User;
    return this.federation.isSuspended(user.provider) ? undefined : { user, salt: row.salt };
  }

  async endSessions(id: string): Promise<void> {
    await this.database
      .updateTable('accounts')
      .set({ salt: null })
      .where((eb) => eb.or({ id, merged_into: id }))
      .execute();
  }

  async providers(): Promise<Membership[]> {
    return this.database
      .selectFrom('accounts')
      .select(['provider', 'listed_by as listedBy'])
      .distinct()
      .execute();
  }

  /**
   * Ends the sessions and tokens of a provider's users who last logged in before a time. Returns how many accounts had
   * any.
   */
  endAccess({ provider, listedBy }: Membership, before: number): Promise<number> {
    return this.database.transaction().execute(async (transaction) => {
      const ids = transaction
        .selectFrom('accounts')
        .select('id')
        .where('provider', '=', provider)
        .where('listed_by', listedBy === null ? 'is' : '=', listedBy)
        .where('logged_in_at', '<=', before);
      const sessions = transaction
        .updateTable('accounts')
        .set({ salt: null })
        .where('id', 'in', ids)
        .where('salt', 'is not', null);
      const loggedOut = await sessions.returning('id as account').execute();
      const revoked = await transaction
        .deleteFrom('grants')
        .where('account', 'in', ids)
        .returning('account')
        .execute();
      return new Set([...loggedOut, ...revoked].map(({ account }) => account)).size;
    });
  }

  /** Deletes an account, together with its tokens, consents and searches. */
  async delete(id: string): Promise<void> {
    await this.database.deleteFrom('accounts').where('id', '=', id).execute();
  }

  /**
   * Enforces the provider's quota. Its oldest accounts without a userID are deleted to make room, because they contain
   * only a session.
   */
  private async makeRoom({ account, provider, userID }: User, bytes: number): Promise<void> {
    const others = this.database
      .selectFrom('accounts')
      .where((eb) => eb.and({ provider, identified: userID ? 1 : 0 }));
    const { used } = await others.select(({ fn }) => fn.sum('bytes').as('used')).executeTakeFirstOrThrow();
    if (Number(used) + bytes <= PROVIDER_BYTES[userID ? 'identified' : 'unidentified']) return;
    if (!userID) {
      const oldest = others
        .select('id')
        .orderBy('expires_at')
        .limit(Math.ceil(bytes / ROW_BYTES));
      await this.database.deleteFrom('accounts').where('id', 'in', oldest).execute();
      return;
    }
    const known = await others.select('bytes').where('id', '=', account).executeTakeFirst();
    if (bytes > (known?.bytes ?? 0))
      throw loginError(
        'quota',
        'Your institution has as many accounts here as one may have. Tell the operator.',
      );
  }
}
