import type { IncomingHttpHeaders } from 'node:http';
import { decodeJwt } from 'jose';
import type { Clock } from '../clock.js';
import { readPublicKey } from '../config/files.js';
import type { AggregatorConfig, GuardConfig } from '../config/guard.js';
import { messageOf } from '../errors.js';
import { comparableUserID } from '../identity/identity.js';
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
  /** Why this rule keeps them out, if it does. */
  denial(rule: Rule): Promise<Denial | undefined>;
}

export type Authenticate = (headers: IncomingHttpHeaders) => Promise<Visitor>;

interface TrustedAggregator {
  verifier: Verifier;
  mayRead?: (caller: Caller, pid: string) => Promise<boolean>;
}

async function trust(
  config: GuardConfig,
  { issuer, audience, jwksUrl, publicKey, allowMissingExpiry, resourceServer }: AggregatorConfig,
  fetch: typeof globalThis.fetch,
  now: Clock,
): Promise<TrustedAggregator> {
  const keys = publicKey
    ? { publicKey: await readPublicKey(publicKey) }
    : { jwksUrl: jwksUrl ?? `${issuer.replace(/\/$/, '')}/.well-known/jwks.json` };
  return {
    verifier: createVerifier({
      audience: audience ?? config.publicUrl,
      issuer,
      header: config.tokenHeader,
      allowMissingExpiry,
      fetch,
      now,
      ...keys,
    }),
    mayRead: resourceServer && createAccessCheck({ aggregatorUrl: issuer, fetch, ...resourceServer }),
  };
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

function unverifiedClaims(token: string): { iss?: unknown; sub?: unknown } {
  try {
    return decodeJwt(token);
  } catch {
    return {};
  }
}

/** Reads the aggregators' key files, and gives the function that checks a request's token. */
export async function createAuthentication(
  config: GuardConfig,
  fetch: typeof globalThis.fetch,
  now: Clock,
): Promise<Authenticate> {
  const aggregators = new Map<unknown, TrustedAggregator>();
  for (const entry of config.aggregators)
    aggregators.set(entry.issuer, await trust(config, entry, fetch, now));

  return async (headers) => {
    const token = bearerToken(headers, config.tokenHeader.toLowerCase());
    if (!token) return stranger('This resource needs a login, and the request has no token.');
    const { iss, sub } = unverifiedClaims(token);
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
      denial: (rule) => denialOf(rule, caller, aggregator),
    };
  };
}
