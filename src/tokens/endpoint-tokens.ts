import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { jwtVerify, SignJWT, type JWTPayload } from 'jose';
import type { Clock } from '../clock.js';
import type { Config } from '../config/schema.js';
import { randomSecret, type DeriveKey } from '../crypto/secrets.js';
import type { SigningKey } from './key-file.js';
import type { KeyRing } from './key-ring.js';

/** What a token says to its endpoint. */
export interface TokenContent {
  audience: string;
  /** Left out for `authOnly`. */
  subject?: { userID: string; account: string };
  permissions?: string[];
  /** The pids of the request whose licence is being enforced. */
  licences?: string[];
}

const IV_BYTES = 12;
const TAG_BYTES = 16;

export function signClaims(claims: JWTPayload, key: SigningKey): Promise<string> {
  return new SignJWT(claims)
    .setProtectedHeader({ alg: 'RS256', typ: 'JWT', kid: key.kid })
    .sign(key.privateKey);
}

/**
 * The claims of a token (FCS AAI 2.1.3). `iat` and `nbf` are backdated because the reference endpoint allows no clock
 * skew.
 */
export function claimsOf(config: Config, audience: string, userID: string, now: number): JWTPayload {
  const seconds = Math.floor(now / 1000);
  const start = seconds - config.endpointTokens.backdateSeconds;
  return {
    iss: config.publicUrl,
    aud: audience,
    sub: userID,
    iat: start,
    nbf: start,
    exp: seconds + config.endpointTokens.lifetimeSeconds,
    jti: randomSecret(16),
  };
}

/** Signs the tokens that we send to endpoints, and verifies those that endpoints pass back. */
export class EndpointTokens {
  private readonly encryptionKey: Uint8Array;

  constructor(
    private readonly config: Config,
    private readonly keys: KeyRing,
    deriveKey: DeriveKey,
    private readonly now: Clock,
  ) {
    this.encryptionKey = deriveKey('endpoint token id', '');
  }

  sign({ audience, subject, permissions, licences }: TokenContent, key: SigningKey): Promise<string> {
    const claims = claimsOf(this.config, audience, subject?.userID ?? '', this.now());
    if (subject) claims.jti = this.encryptAccount(subject.account);
    if (permissions) claims.permissions = permissions;
    if (licences) claims.licences = licences;
    return signClaims(claims, key);
  }

  /**
   * Verifies a token that an endpoint passes back to us, and returns undefined if it is invalid. A token for `authOnly`
   * identifies nobody. One that the operator made with `check-endpoint` has a userID but no account.
   */
  async verify(token: string, audience: string): Promise<{ account?: string; userID?: string } | undefined> {
    try {
      const { payload } = await jwtVerify(
        token,
        ({ kid }) => (this.keys.find(kid) ?? this.keys.active).publicKey,
        {
          algorithms: ['RS256'],
          issuer: this.config.publicUrl,
          audience,
          requiredClaims: ['exp'],
          currentDate: new Date(this.now()),
        },
      );
      const { sub, jti = '' } = payload;
      if (!sub) return {};
      return Buffer.byteLength(jti, 'base64url') > IV_BYTES + TAG_BYTES
        ? { account: this.decryptAccount(jti) }
        : { userID: sub };
    } catch {
      return undefined;
    }
  }

  /**
   * Encrypts the account id for use as the `jti`, which looks random to an endpoint. `sub` cannot identify the account:
   * a mail address may be spelt like a principal name, and only a principal name may own something.
   */
  private encryptAccount(account: string): string {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.encryptionKey, iv);
    const parts = [iv, cipher.update(account, 'base64url'), cipher.final(), cipher.getAuthTag()];
    return Buffer.concat(parts).toString('base64url');
  }

  private decryptAccount(id: string): string {
    const bytes = Buffer.from(id, 'base64url');
    const decipher = createDecipheriv('aes-256-gcm', this.encryptionKey, bytes.subarray(0, IV_BYTES), {
      authTagLength: TAG_BYTES,
    }).setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]).toString(
      'base64url',
    );
  }
}
