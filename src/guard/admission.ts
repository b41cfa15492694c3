import type { IncomingHttpHeaders } from 'node:http';
import { decodeJwt } from 'jose';
import type { Clock } from '../clock.js';
import { readPublicKey } from '../config/files.js';
import type { AggregatorConfig, GuardConfig } from '../config/guard.js';
import { messageOf } from '../errors.js';
import { comparableUserID } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { networkError } from '../outbound/network-errors.js';
import { createAccessCheck, createVerifier, type Caller, type Verifier } from '../verifier/index.js';
import { bearerToken } from '../verifier/verifier.js';
import type { Rule } from './policy.js';

export interface Denial {
  /** The SRU diagnostic: 3 for no valid login, 68 for a user who is not admitted, 2 if that cannot be found out. */
  diagnostic: 2 | 3 | 68;
  reason: string;
  /** For the audit line only. */
  cause?: string;
}

/** The sender of one request. */
export interface Visitor {
  issuer?: string;
  userID?: string;
  /** The token's claim of that name. */
  licences?: string[];
  /** The token was made by `check-endpoint`. */
  isCheck?: boolean;
  /** Why this rule keeps them out, if it does. */
  denial(rule: Rule): Promise<Denial | undefined>;
}

interface TrustedAggregator {
  verifier: Verifier;
  mayRead?: (caller: Caller, pid: string) => Promise<boolean>;
}

const stranger = (reason: string): Visitor => ({ denial: () => Promise.resolve({ diagnostic: 3, reason }) });

/** One way of admission is enough. A rule that names none admits every logged-in user. */
async function denialOf(
  rule: Rule,
  caller: Caller,
  { mayRead }: TrustedAggregator,
): Promise<Denial | undefined> {
  const { restriction, admit, permissions, decisionPoint } = rule;
  const { userID } = caller;
  if (restriction === 'personalIdentifier' && !userID)
    return { diagnostic: 3, reason: 'This resource needs a userID, and the token has none.' };
  if (!admit && !permissions && !decisionPoint) return undefined;
  if (userID && admit?.has(comparableUserID(userID))) return undefined;
  if (permissions?.every((permission) => caller.permissions.includes(permission))) return undefined;
  try {
    if (decisionPoint && (await mayRead?.(caller, decisionPoint))) return undefined;
  } catch (error) {
    const reason = 'The centre could not find out whether you are admitted.';
    return { diagnostic: 2, reason, cause: messageOf(error) };
  }
  return { diagnostic: 68, reason: 'This centre has not admitted you to this resource.' };
}

function unverifiedClaims(token: string): { iss?: unknown; sub?: unknown; check?: unknown } {
  try {
    return decodeJwt(token);
  } catch {
    return {};
  }
}

/** Checks the tokens of the aggregators that the guard's file trusts. */
export class Authentication {
  /** By all that they are made of. One that outlives a reload still knows which tokens were used. */
  private readonly verifiers = new Map<string, Verifier>();

  constructor(
    private readonly fetch: typeof globalThis.fetch,
    private readonly log: Log,
    private readonly now: Clock,
  ) {}

  /** Reads the aggregators' key files, and gives the function that checks a request's token. */
  async prepare(config: GuardConfig): Promise<(headers: IncomingHttpHeaders) => Promise<Visitor>> {
    const aggregators = new Map<unknown, TrustedAggregator>();
    for (const entry of config.aggregators) aggregators.set(entry.issuer, await this.trust(config, entry));

    return async (headers) => {
      const token = bearerToken(headers, config.tokenHeader.toLowerCase());
      if (!token) return stranger('This resource needs a login, and the request has no token.');
      const { iss, sub, check } = unverifiedClaims(token);
      const aggregator = aggregators.get(iss);
      if (!aggregator) return stranger("The token's claim iss names no aggregator that this centre trusts.");
      const verdict = await aggregator.verifier.check(headers, 'authOnly');
      if (!verdict.allowed) return stranger(verdict.reason);
      // The signature covers `sub`. The verifier holds it back for authOnly, but one request may need both kinds.
      const userID = typeof sub === 'string' && sub.trim() ? sub : undefined;
      const caller = { ...verdict.caller, userID };
      return {
        issuer: String(iss),
        userID,
        licences: caller.licences,
        isCheck: check === true,
        denial: (rule) => denialOf(rule, caller, aggregator),
      };
    };
  }

  private async trust(
    config: GuardConfig,
    {
      issuer,
      audience = config.publicUrl,
      jwksUrl,
      publicKey,
      allowMissingExpiry,
      resourceServer,
    }: AggregatorConfig,
  ): Promise<TrustedAggregator> {
    const { fetch, now } = this;
    const keys = publicKey
      ? { publicKey: await readPublicKey(publicKey) }
      : { jwksUrl: jwksUrl ?? `${issuer.replace(/\/$/, '')}/.well-known/jwks.json` };
    const onKeyError = (error: unknown): void => {
      // fetch says only "fetch failed", and has the reason as its cause.
      const reason = messageOf(
        error instanceof TypeError && error.cause ? networkError(error.cause, false) : error,
      );
      this.log.error({ jwksUrl: keys.jwksUrl, reason }, "the aggregator's keys cannot be fetched");
    };
    const options = { audience, issuer, header: config.tokenHeader, allowMissingExpiry, ...keys };
    const key = JSON.stringify(options);
    const verifier = this.verifiers.get(key) ?? createVerifier({ ...options, fetch, now, onKeyError });
    this.verifiers.set(key, verifier);
    return {
      verifier,
      mayRead: resourceServer && createAccessCheck({ aggregatorUrl: issuer, fetch, ...resourceServer }),
    };
  }
}
