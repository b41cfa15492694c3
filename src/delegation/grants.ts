import { randomUUID } from 'node:crypto';
import type { Clock } from '../clock.js';
import type { ClientConfig, Config, Scope } from '../config/schema.js';
import { fingerprint } from '../crypto/secrets.js';
import type { Locks } from '../database/locks.js';
import type { Database, Tables } from '../database/tables.js';
import { badRequest, HttpError, notFound } from '../errors.js';
import { comparableUserID, type User } from '../identity/identity.js';
import { quotaExceeded } from '../permissions/quota.js';
import type { BearerSecrets } from './bearer-secrets.js';
import { DAY_MS } from '../units.js';

/** Something that may act without a browser: a personal token, an authorised application, or a client for itself. */
export interface Grant {
  id: string;
  kind: 'personal' | 'application' | 'client';
  name: string;
  client: string | null;
  owner: string | null;
  scopes: Scope[];
  issuedAt: string;
  expiresAt: string;
  lastUsedAt: string | null;
}

const MAX_PERSONAL_TOKENS = 100;

function toGrant(row: Tables['grants']): Grant {
  const date = (time: number): string => new Date(time).toISOString();
  return {
    id: row.id,
    kind: !row.client ? 'personal' : row.account ? 'application' : 'client',
    name: row.name,
    client: row.client,
    owner: row.user_id,
    scopes: row.scopes.split(' ') as Scope[],
    issuedAt: date(row.issued_at),
    expiresAt: date(row.expires_at),
    lastUsedAt: row.used_at === null ? null : date(row.used_at),
  };
}

/** Selects the grants to list or revoke. An empty filter selects everyone's. */
export interface GrantFilter {
  id?: string;
  account?: string;
  user_id?: string;
}

const comparable = (filter: GrantFilter): GrantFilter => ({
  ...filter,
  user_id: filter.user_id && comparableUserID(filter.user_id),
});

export function requireDelegation(config: Config): void {
  if (!config.delegation.enabled)
    throw new HttpError(403, 'access_denied', 'The operator has turned delegated access off.');
}

/** Creates, lists and revokes grants. */
export class Grants {
  constructor(
    private readonly config: Config,
    private readonly database: Database,
    private readonly locks: Locks,
    private readonly secrets: BearerSecrets,
    private readonly now: Clock,
  ) {}

  async createPersonal(
    user: User,
    options: { name: string; scopes: Scope[]; expiresInDays?: number },
  ): Promise<Grant & { token: string }> {
    requireDelegation(this.config);
    const { defaultDays, maxDays } = this.config.delegation;
    const days = options.expiresInDays ?? Math.min(defaultDays, maxDays);
    if (days > maxDays) throw badRequest(`A token lasts at most ${maxDays} days. Lower expiresInDays.`);
    const row = this.newRow(randomUUID(), user, null, options.name.trim(), options.scopes, days);
    const grant = toGrant(row);
    const token = await this.locks.transaction(`tokens ${user.account}`, async (transaction) => {
      const own = transaction.selectFrom('grants').select('id').where('account', '=', user.account);
      if ((await own.where('expires_at', '>', this.now()).execute()).length >= MAX_PERSONAL_TOKENS)
        throw quotaExceeded(`You have ${MAX_PERSONAL_TOKENS} tokens, which is the limit. Revoke one.`);
      // Short-lived tokens would otherwise pile up until expired rows are next deleted.
      await transaction
        .deleteFrom('grants')
        .where('account', '=', user.account)
        .where('expires_at', '<=', this.now())
        .execute();
      await transaction.insertInto('grants').values(row).execute();
      const secret = { grant: row.id, family: row.id, scopes: grant.scopes, expiresAt: row.expires_at };
      return this.secrets.issuePersonal(secret, transaction);
    });
    return { ...grant, token };
  }

  /** The remembered consent of a user to a client, while it lasts. */
  async consentOf(user: User, client: ClientConfig): Promise<Grant | undefined> {
    return (await this.list({ id: fingerprint('grant', user.account, client.id) }))[0];
  }

  /** Records a user's consent, or with no user a client's own access. Scopes add to those that were granted. */
  async authorise(user: User | undefined, client: ClientConfig, scopes: Scope[]): Promise<Grant> {
    const id = fingerprint('grant', user?.account, client.id);
    const [earlier] = await this.list({ id });
    const all = [...(earlier?.scopes ?? []), ...scopes];
    const row = this.newRow(
      id,
      user,
      client.id,
      client.name ?? client.id,
      all,
      this.config.delegation.maxDays,
    );
    await this.database
      .insertInto('grants')
      .values(row)
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet({ scopes: row.scopes, expires_at: row.expires_at }),
      )
      .execute();
    return toGrant(row);
  }

  async list(filter: GrantFilter): Promise<Grant[]> {
    const query = this.database
      .selectFrom('grants')
      .selectAll()
      .where((eb) => eb.and(comparable(filter)));
    return (await query.where('expires_at', '>', this.now()).orderBy('issued_at', 'desc').execute()).map(
      toGrant,
    );
  }

  /** Those with this text in their name, or in their owner's userID or name. A whole userID gives that owner's alone. */
  async find(text: string): Promise<Grant[]> {
    const all = await this.list({});
    const own = all.filter(({ owner }) => owner === comparableUserID(text));
    if (!text || own.length > 0) return text ? own : all;
    const accounts = await this.database
      .selectFrom('accounts')
      .select('profile')
      .where('id', 'in', this.database.selectFrom('grants').select('account'))
      .execute();
    const users = accounts.map(({ profile }) => JSON.parse(profile) as User);
    const names = new Map(
      users.map(({ userID = '', displayName }) => [comparableUserID(userID), displayName]),
    );
    return all.filter(({ name, owner }) =>
      [name, owner, names.get(owner ?? '')].some((part) => part?.toLowerCase().includes(text.toLowerCase())),
    );
  }

  async get(filter: GrantFilter & { id: string }): Promise<Grant> {
    const [grant] = await this.list(filter);
    if (!grant) throw notFound('token');
    return grant;
  }

  /** Deletes the matching grants, whose tokens stop working at once. Returns how many there were. */
  async revokeAll(filter: GrantFilter): Promise<number> {
    const { numDeletedRows } = await this.database
      .deleteFrom('grants')
      .where((eb) => eb.and(comparable(filter)))
      .executeTakeFirst();
    return Number(numDeletedRows);
  }

  async revoke(filter: GrantFilter & { id: string }): Promise<Grant> {
    const query = this.database.deleteFrom('grants').where((eb) => eb.and(comparable(filter)));
    const row = await query.returningAll().executeTakeFirst();
    if (!row) throw notFound('token');
    return toGrant(row);
  }

  /** Counts the grants and unexpired access tokens of each client. Personal tokens are counted as client `null`. */
  async counts(): Promise<{ client: string | null; grants: number; tokens: number }[]> {
    const rows = await this.database
      .selectFrom('grants')
      .leftJoin('secrets', (join) =>
        join
          .onRef('grant_id', '=', 'grants.id')
          .on('kind', 'in', ['personal', 'access'])
          .on('secrets.expires_at', '>', this.now()),
      )
      .select(({ fn }) => [
        'client',
        fn.count('grants.id').distinct().as('grants'),
        fn.count('hash').as('tokens'),
      ])
      .where('grants.expires_at', '>', this.now())
      .groupBy('client')
      .execute();
    return [null, ...this.config.clients.map(({ id }) => id)].map((client) => {
      const row = rows.find((candidate) => candidate.client === client);
      return { client, grants: Number(row?.grants ?? 0), tokens: Number(row?.tokens ?? 0) };
    });
  }

  private newRow(
    id: string,
    user: User | undefined,
    client: string | null,
    name: string,
    scopes: Scope[],
    days: number,
  ): Tables['grants'] {
    const issued_at = this.now();
    return {
      id,
      account: user?.account ?? null,
      user_id: user?.userID ? comparableUserID(user.userID) : null,
      client,
      name,
      scopes: [...new Set(scopes)].join(' '),
      issued_at,
      expires_at: issued_at + days * DAY_MS,
      used_at: null,
    };
  }
}
