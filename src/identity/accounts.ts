import { sql } from 'kysely';
import type { Clock, Database } from '../database/tables.js';
import { randomSecret } from '../tokens/secrets.js';
import type { User } from './identity.js';

export interface Account {
  user: User;
  /** Part of the key of the account's sessions; null once they were ended. */
  salt: string | null;
}

export class Accounts {
  constructor(
    private readonly database: Database,
    private readonly blockedProviders: string[],
    private readonly now: Clock,
  ) {}

  /** Returns the salt, which stays the same while any session of the account may live. */
  async recordLogin(user: User, sessionEndsAt: number): Promise<string> {
    const profile = JSON.stringify(user);
    const { salt } = await this.database
      .insertInto('accounts')
      .values({ id: user.account, salt: randomSecret(), profile, expires_at: sessionEndsAt })
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet({
          profile,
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
    const user = JSON.parse(row.profile) as User;
    return this.blockedProviders.includes(user.provider) ? undefined : { user, salt: row.salt };
  }

  async endSessions(id: string): Promise<void> {
    await this.database.updateTable('accounts').set({ salt: null }).where('id', '=', id).execute();
  }

  /** Its tokens and consents go with it. */
  async delete(id: string): Promise<void> {
    await this.database.deleteFrom('accounts').where('id', '=', id).execute();
  }
}
