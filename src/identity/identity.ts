import type { IdentifierAttribute, Scope } from '../config/schema.js';
import { FieldError, HttpError } from '../errors.js';

/** Values by the attribute's usual name, such as `eduPersonPrincipalName`. */
export type Attributes = Record<string, string[] | undefined>;

export interface DroppedValue {
  attribute: string;
  value: string;
  reason: string;
}

/** A person, as their provider described them at their latest login. */
export interface User {
  /** The account's id. It is derived from the provider and the userID. Without a userID it is random, for one login. */
  account: string;
  /** The entityID of the identity provider. */
  provider: string;
  /** As the provider spelt it, which is what endpoints get. */
  userID?: string;
  userIDSource?: IdentifierAttribute;
  displayName?: string;
  attributes: Attributes;
  dropped: DroppedValue[];
}

export type Credential =
  'none' | 'session' | 'personal-token' | 'oauth-token' | 'client-credentials' | 'endpoint-token';

export const REQUEST_STATES = ['pending', 'approved', 'rejected', 'revoked', 'expired'] as const;
export type RequestState = (typeof REQUEST_STATES)[number];

/** Where a person stands with one licence: their request that counts. */
export interface Standing {
  request: string;
  state: RequestState;
  termsVersion: number;
  until: number | undefined;
  /** A request waits for a decision, which may be a renewal. */
  isWaiting: boolean;
}

/** A person's standing with each licence. */
export interface Standings {
  /** At this moment, by the licence's key. */
  at(licence: string): Standing | undefined;
  /** Resolves when `at` knows of every revocation that was acknowledged on any node. */
  refresh(): Promise<void>;
}

/** Who is asking, whatever the credential was. */
export interface Identity {
  credential: Credential;
  /** Missing for anonymous callers and for client credentials. */
  user?: User;
  scopes: readonly Scope[];
  permissions: ReadonlySet<string>;
  /** Missing for callers without a userID. */
  standings?: Standings;
  /** The key for fair queuing and limits: the account, the OAuth client or the IP address. */
  caller: string;
  /** When a login session ends at the latest. */
  sessionEndsAt?: number;
  /**
   * Checks the credential again, for work that outlasts its request. It rejects if the credential has ended or cannot
   * be checked.
   */
  confirm: () => Promise<void>;
}

export function anonymous(caller: string): Identity {
  return {
    credential: 'none',
    scopes: ['search', 'read'],
    permissions: new Set(),
    caller,
    confirm: () => Promise.resolve(),
  };
}

/** A user who has not logged in, made from a userID that the operator gives. */
export function bareUser(userID: string): User {
  return { account: '', provider: '', userID, attributes: {}, dropped: [] };
}

export const asciiLowerCase = (text: string): string =>
  text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

/**
 * The form in which a userID is stored and compared. Providers vary the letter case of principal names, subject
 * identifiers and mail. A targeted id, the only kind with a "!", is case-sensitive.
 */
export function comparableUserID(userID: string): string {
  return userID.includes('!') ? userID : asciiLowerCase(userID);
}

/** The comparable userID, unless it came from mail, which no provider can vouch for. */
export function vouchedUserID(user: User | undefined): string | undefined {
  return user?.userID && user.userIDSource !== 'mail' ? comparableUserID(user.userID) : undefined;
}

export function nameOf(user: User): string {
  // A targeted id is long, and means nothing to its owner.
  return (
    user.displayName ??
    (user.userIDSource === 'eduPersonTargetedID' ? undefined : user.userID) ??
    'Your account'
  );
}

/** The person behind an identity. Throws 401 or 403 if there is none. */
export function userOf({ user, credential }: Identity): User {
  if (user) return user;
  if (credential !== 'none')
    throw new HttpError(403, 'user_required', 'Client credentials do not stand for a logged-in user.');
  throw new HttpError(401, 'login_required', 'Log in first.', { 'www-authenticate': 'Bearer' });
}

/** Quotes, brackets and punctuation that come along with a pasted address. */
const AROUND_ADDRESS = /^(["'([„“”‘’«»`*•]|mailto:)+|\?[^@]{0,200}$|["')\]“”‘’«».:`*…]{1,5}$/gi;

/**
 * The userIDs in a list as people paste it: separated by commas, semicolons or white space, or as `Name <userID>`.
 * Throws a `FieldError` for an entry that is none.
 */
export function userIDsIn(list: string, field: string): string[] {
  const entries = list
    .replace(/\p{Cf}|(?<=\S)<mailto:[^<>\s]*>/giu, '')
    .replace(/(?<=^|[,;\n>])[^@!<>\n]*<([^<>\s]+)>/g, ' $1 ')
    .split(/\s+/)
    // A targeted id ends in free text, which may hold a comma.
    .flatMap((word) => (word.includes('!') ? word.replace(/[,;]$/, '') : word.split(/[,;]/)))
    .map((word) => (word.includes('!') ? word.replace(/^"(.*)"$/, '$1') : word.replace(AROUND_ADDRESS, '')))
    .filter(Boolean);
  const wrong = entries.find((entry) => !/^([^@!<>"]+@[^@!<>"]+|[^!]+![^!]*!.+)$/.test(entry));
  if (wrong !== undefined || entries.length === 0)
    throw new FieldError(
      field,
      `"${(wrong ?? list).slice(0, 100)}" is no userID. Your colleague finds theirs on their account page.`,
    );
  return [...new Map(entries.map((entry) => [comparableUserID(entry), entry])).values()];
}
