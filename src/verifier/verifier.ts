import { errors, jwtVerify, type JWTPayload, type JWTVerifyGetKey } from 'jose';
import { NoKeysError, pemKey, remoteKeys, requireSecureUrl } from './key-source.js';
import { refuse, type Refusal } from './refusal.js';
import { ReplayCache } from './replay-cache.js';

export interface VerifierOptions {
  /** Your endpoint's URL, exactly as it is registered with the aggregator. */
  audience: string;
  /** The aggregator's public URL, exactly as its operator gives it. */
  issuer: string;
  /** The aggregator's JWKS. Give this or `publicKey`. */
  jwksUrl?: string | URL;
  /** The aggregator's public key as PEM. */
  publicKey?: string;
  /** The header that holds the token. Default: `Authentication`. */
  header?: string;
  /** Default: 5. */
  clockToleranceSeconds?: number;
  /**
   * Accepts tokens without `exp`, as the Java aggregator sends them, for 60 seconds from their `iat`. Default: false.
   */
  allowMissingExpiry?: boolean;
  /** How many unexpired tokens are remembered. Default: 100,000. */
  replayCacheSize?: number;
  /** Called with the cause each time that the JWKS cannot be fetched. */
  onKeyError?: (error: unknown) => void;
  fetch?: typeof fetch;
  now?: () => number;
}

/** The text of the resource's `AvailabilityRestriction`; `none` or nothing for an open resource. */
export type Restriction = 'none' | 'authOnly' | 'personalIdentifier' | undefined;

/** Node's `request.headers`, or the Fetch API's. */
export type Headers = Record<string, string | string[] | undefined> | { get(name: string): string | null };

export interface Caller {
  authenticated: boolean;
  /** Present only for `personalIdentifier`. */
  userID?: string;
  /** Those of the endpoint's `permissionsDesired` that the user holds. */
  permissions: string[];
  /** The pids of this request whose licence the aggregator is enforcing. A licence also covers its resource's parts. */
  licences: string[];
  /** For passing on to the aggregator's decision point. Keep it out of logs. */
  token?: string;
}

export type Verdict = { allowed: true; caller: Caller } | Refusal;

export interface Verifier {
  /**
   * Call it once per request, since a token is accepted once. For several resources give the strictest
   * restriction. When `admit` answers false, the verdict is diagnostic 68; when it throws, diagnostic 2.
   */
  check(
    headers: Headers,
    restriction: Restriction,
    admit?: (caller: Caller) => boolean | Promise<boolean>,
  ): Promise<Verdict>;
}

const LIFETIME_WITHOUT_EXPIRY_SECONDS = 60;

function keysFrom({
  jwksUrl,
  publicKey,
  onKeyError,
  fetch: fetcher = fetch,
  now = Date.now,
}: VerifierOptions): JWTVerifyGetKey {
  if (jwksUrl && !publicKey)
    return remoteKeys(requireSecureUrl('jwksUrl', jwksUrl), fetcher, now, onKeyError);
  if (publicKey && !jwksUrl) return pemKey(String(publicKey));
  throw new TypeError('A verifier needs a key: give exactly one of jwksUrl and publicKey.');
}

export function bearerToken(headers: Headers, name: string): string | undefined {
  const value: unknown =
    typeof headers.get === 'function'
      ? headers.get(name)
      : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  return /^Bearer +(\S+)$/i.exec(String(value).trim())?.[1];
}

function reasonFor(error: unknown, { audience, issuer }: VerifierOptions): string {
  if (error instanceof NoKeysError) return "The aggregator's public key could not be loaded.";
  if (error instanceof errors.JWTExpired) return 'The token has expired.';
  if (error instanceof errors.JWTClaimValidationFailed) {
    const expected = { aud: audience, iss: issuer }[error.claim];
    return `The token's claim ${error.claim} is missing or wrong.${expected ? ` It must be ${expected}` : ''}`;
  }
  return "The token is not signed with the aggregator's key and RS256.";
}

/**
 * Checks the tokens of an FCS aggregator (FCS AAI 2.1.3).
 *
 * @example
 * const verifier = createVerifier({ audience, issuer, jwksUrl });
 * const verdict = await verifier.check(request.headers, 'personalIdentifier');
 * if (!verdict.allowed) return response.end(verdict.toXml('2.0'));
 */
export function createVerifier(options: VerifierOptions): Verifier {
  const { audience, issuer, header = 'Authentication', clockToleranceSeconds = 5, now = Date.now } = options;
  for (const [name, value] of Object.entries({ audience, issuer })) {
    if (typeof value !== 'string' || !value.trim()) throw new TypeError(`A verifier needs the ${name}.`);
  }
  const keys = keysFrom(options);
  const replays = new ReplayCache(options.replayCacheSize ?? 100_000);

  async function authenticate(headers: Headers, needsUserID: boolean): Promise<Caller | Refusal> {
    const token = bearerToken(headers, header.toLowerCase());
    if (!token) return refuse(3, 'This resource needs a login, and the request has no token.');
    let claims: JWTPayload;
    try {
      ({ payload: claims } = await jwtVerify(token, keys, {
        algorithms: ['RS256'],
        audience,
        issuer,
        requiredClaims: [options.allowMissingExpiry ? 'iat' : 'exp', 'jti'],
        clockTolerance: clockToleranceSeconds,
        currentDate: new Date(now()),
      }));
    } catch (error) {
      return refuse(3, reasonFor(error, options));
    }
    const { iat = 0, exp = iat + LIFETIME_WITHOUT_EXPIRY_SECONDS } = claims;
    const seconds = now() / 1000;
    if (claims.exp === undefined && iat > seconds + clockToleranceSeconds)
      return refuse(3, "The token's claim iat is missing or wrong.");
    if (seconds >= exp + clockToleranceSeconds + 1) return refuse(3, 'The token has expired.');
    const seen = replays.admit(String(claims.jti), (exp + clockToleranceSeconds + 1) * 1000, now());
    if (seen !== 'new')
      return refuse(3, seen === 'full' ? 'Too many tokens at once.' : 'The token was used before.');
    const userID = needsUserID && typeof claims.sub === 'string' ? claims.sub : undefined;
    if (needsUserID && !userID?.trim())
      return refuse(3, 'This resource needs a userID, and the token has none.');
    const permissions = Array.isArray(claims.permissions) ? claims.permissions.map(String) : [];
    const licences = Array.isArray(claims.licences) ? claims.licences.map(String) : [];
    return { authenticated: true, userID, permissions, licences, token };
  }

  return {
    async check(headers, restriction, admit) {
      // A restriction that is misspelt counts as the strictest, not as none.
      const caller =
        restriction === undefined || restriction === 'none'
          ? { authenticated: false, permissions: [], licences: [] }
          : await authenticate(headers, restriction !== 'authOnly');
      if ('allowed' in caller) return caller;
      try {
        if (admit && !(await admit(caller)))
          return refuse(68, 'This centre has not admitted you to this resource.');
      } catch (cause) {
        return { ...refuse(2, 'The centre could not find out whether you are admitted.'), cause };
      }
      return { allowed: true, caller };
    },
  };
}
