import { createHmac } from 'node:crypto';
import { sql } from 'kysely';
import type { Clock } from '../clock.js';
import type { Config, Scope } from '../config/schema.js';
import { fingerprint, randomSecret, sameSecret, type DeriveKey } from '../crypto/secrets.js';
import { ignoreUnavailable } from '../database/errors.js';
import type { Database, Tables } from '../database/tables.js';

export type SecretKind = Tables['secrets']['kind'];

/** A prefix lets people and secret scanners see what they have found. */
const PREFIXES: Record<SecretKind, string> = {
  personal: 'fcs_pat_',
  access: 'fcs_at_',
  refresh: 'fcs_rt_',
  code: 'fcs_ac_',
};

export interface NewSecret {
  grant: string;
  /** An id shared by all tokens that descend from one authorization code. */
  family: string;
  scopes: Scope[];
  expiresAt: number;
  details?: Record<string, string | undefined>;
}

export interface FoundSecret extends Required<NewSecret> {
  hash: string;
  kind: SecretKind;
  issuedAt: number;
  spent: boolean;
  account: string | null;
  client: string | null;
  grantUsedAt: number | null;
}

const USE_PRECISION_MS = 60_000;
/**
 * How many secrets of each kind a family keeps. Older access tokens stop working, and older spent refresh tokens are
 * recognised by their MAC.
 */
const SECRETS_PER_FAMILY = 10;
/** A family is one login of a user at an application, or one token that a client got for itself. */
const FAMILIES_PER_GRANT = 200;
const MAC_LENGTH = 22;

/** The tokens and codes of grants. Only their hashes are stored. */
export class BearerSecrets {
  constructor(
    private readonly config: Config,
    private readonly database: Database,
    private readonly deriveKey: DeriveKey,
    private readonly now: Clock,
  ) {}

  static generate(kind: SecretKind): string {
    return PREFIXES[kind] + randomSecret();
  }

  /**
   * Makes a refresh token that contains its family and a MAC, so that reuse is detected even after its row is deleted.
   */
  generateRefresh(family: string): string {
    const body = BearerSecrets.generate('refresh') + family;
    return body + this.macOf(body);
  }

  /** The family of a refresh token that we made, whether or not it is still stored. */
  familyOf(token: string): string | undefined {
    const body = token.slice(0, -MAC_LENGTH);
    if (!sameSecret(token.slice(-MAC_LENGTH), this.macOf(body))) return undefined;
    return body.slice(BearerSecrets.generate('refresh').length);
  }

  issuePersonal(secret: NewSecret, transaction: Database): Promise<string> {
    return this.insert('personal', secret, BearerSecrets.generate('personal'), transaction);
  }

  /** Stores an OAuth code or token, and deletes the oldest of its grant that are past the limits. */
  async issue(
    kind: Exclude<SecretKind, 'personal'>,
    secret: NewSecret,
    token = BearerSecrets.generate(kind),
  ): Promise<string> {
    const { grant, family } = secret;
    await this.insert(kind, secret, token, this.database);
    await sql`delete from secrets where hash in (
      select hash from (
        select hash, row_number() over (partition by kind, spent order by issued_at desc) as age
        from secrets where family = ${family}
      ) as ranked where age > ${SECRETS_PER_FAMILY}
    ) or family in (
      select family from (
        select family, row_number() over (order by max(issued_at) desc) as age
        from secrets where grant_id = ${grant} group by family
      ) as ranked where age > ${FAMILIES_PER_GRANT})`.execute(this.database);
    return token;
  }

  private async insert(
    kind: SecretKind,
    secret: NewSecret,
    token: string,
    database: Database,
  ): Promise<string> {
    await database
      .insertInto('secrets')
      .values({
        hash: this.hash(token),
        kind,
        grant_id: secret.grant,
        family: secret.family,
        scopes: secret.scopes.join(' '),
        details: JSON.stringify(secret.details ?? {}),
        spent: 0,
        issued_at: this.now(),
        expires_at: secret.expiresAt,
      })
      .execute();
    return token;
  }

  /**
   * Finds an unexpired secret of one of these kinds. Its scopes are cut to those that its client is still configured
   * with.
   */
  async find(token: string, kinds: SecretKind[]): Promise<FoundSecret | undefined> {
    if (!this.config.delegation.enabled) return undefined;
    const row = await this.database
      .selectFrom('secrets')
      .innerJoin('grants', 'grants.id', 'grant_id')
      .selectAll('secrets')
      .select(['account', 'client', 'used_at', 'grants.expires_at as grant_expires_at'])
      .where('hash', '=', this.hash(token))
      .where('kind', 'in', kinds)
      .executeTakeFirst();
    if (!row) return undefined;
    const expiresAt = Math.min(row.expires_at, row.grant_expires_at);
    const client = this.config.clients.find(({ id }) => id === row.client);
    if (expiresAt <= this.now() || (row.client && !client)) return undefined;
    return {
      hash: row.hash,
      kind: row.kind,
      grant: row.grant_id,
      family: row.family,
      scopes: (row.scopes.split(' ') as Scope[]).filter((scope) => client?.scopes.includes(scope) ?? true),
      details: JSON.parse(row.details) as FoundSecret['details'],
      issuedAt: row.issued_at,
      expiresAt,
      spent: row.spent === 1,
      account: row.account,
      client: row.client,
      grantUsedAt: row.used_at,
    };
  }

  /** Marks a code or refresh token as used, and keeps it so that reuse is detected. Only the first caller gets true. */
  async spend({ hash }: FoundSecret, keepUntil: number): Promise<boolean> {
    const query = this.database
      .updateTable('secrets')
      .set({ spent: 1, expires_at: keepUntil })
      .where((eb) => eb.and({ hash, spent: 0 }));
    return (await query.executeTakeFirst()).numUpdatedRows > 0n;
  }

  async revoke(which: { hash: string } | { family: string }): Promise<void> {
    await this.database
      .deleteFrom('secrets')
      .where((eb) => eb.and(which))
      .execute();
  }

  async recordUse({ grant, grantUsedAt }: FoundSecret): Promise<void> {
    if (grantUsedAt !== null && this.now() - grantUsedAt < USE_PRECISION_MS) return;
    const query = this.database.updateTable('grants').set({ used_at: this.now() }).where('id', '=', grant);
    await query.execute().catch(ignoreUnavailable);
  }

  private macOf(body: string): string {
    return createHmac('sha256', this.deriveKey('refresh token', ''))
      .update(body)
      .digest('base64url')
      .slice(0, MAC_LENGTH);
  }

  /** The hash includes the public URL, so that tokens do not work at another deployment with a copy of the database. */
  private hash(token: string): string {
    return fingerprint(this.config.publicUrl, token);
  }
}
