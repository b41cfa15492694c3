import { decodeProtectedHeader, EncryptJWT, jwtDecrypt } from 'jose';
import type { Clock } from '../clock.js';
import type { Config } from '../config/schema.js';
import type { DeriveKey } from '../crypto/secrets.js';
import type { Accounts } from './accounts.js';
import type { User } from './identity.js';

export const SESSION_COOKIE = 'fcs-session';

export interface Session {
  user: User;
  /** The row of `accounts` that holds the salt. */
  accountRowId: string;
  /** The account's salt, which changes on logout. */
  salt: string;
  issuedAt: number;
  /** When the session ends at the latest. Renewing extends the idle timeout, but never past this. */
  endsAt: number;
}

const TYPE = 'session+jwt';

function accountOf(token: string): string | undefined {
  try {
    const { kid } = decodeProtectedHeader(token);
    return typeof kid === 'string' && /^[\w-]{43}$/.test(kid) ? kid : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Login sessions as encrypted JWTs. Their key is derived from the account's salt, so deleting the salt ends them all.
 */
export class Sessions {
  constructor(
    private readonly config: Config,
    private readonly accounts: Accounts,
    private readonly deriveKey: DeriveKey,
    private readonly now: Clock,
  ) {}

  /** Starts a session and returns its token. `providerLimit` is when the identity provider wants the session to end. */
  async start(user: User, providerLimit = Infinity): Promise<string> {
    const endsAt = Math.min(this.now() + this.config.login.maxHours * 3_600_000, providerLimit);
    return this.issue(user.account, await this.accounts.recordLogin(user, endsAt), endsAt);
  }

  /**
   * Decrypts and checks a session token. `renewed` issues the next token with the same salt, so it cannot outlive a
   * logout.
   */
  async open(token: string): Promise<(Session & { renewed(): Promise<string> }) | undefined> {
    const id = accountOf(token);
    const { user, salt } = (id ? await this.accounts.find(id) : undefined) ?? {};
    if (!id || !user || !salt) return undefined;
    const opened = await jwtDecrypt<{ iat: number; endsAt: number }>(token, this.deriveKey('session', salt), {
      keyManagementAlgorithms: ['dir'],
      contentEncryptionAlgorithms: ['A256GCM'],
      typ: TYPE,
      issuer: this.config.publicUrl,
      subject: id,
      requiredClaims: ['exp'],
      currentDate: new Date(this.now()),
    }).catch(() => undefined);
    if (!opened) return undefined;
    const { iat, endsAt } = opened.payload;
    return {
      user,
      accountRowId: id,
      salt,
      issuedAt: iat * 1000,
      endsAt,
      renewed: () => this.issue(id, salt, endsAt),
    };
  }

  private issue(account: string, salt: string, endsAt: number): Promise<string> {
    const expiry = Math.min(this.now() + this.config.login.idleMinutes * 60_000, endsAt);
    return new EncryptJWT({ endsAt })
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM', typ: TYPE, kid: account })
      .setIssuer(this.config.publicUrl)
      .setSubject(account)
      .setIssuedAt(Math.floor(this.now() / 1000))
      .setExpirationTime(Math.floor(expiry / 1000))
      .encrypt(this.deriveKey('session', salt));
  }
}
