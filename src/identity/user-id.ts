import type { IdentifierAttribute } from '../config/schema.js';
import { fingerprint, randomSecret } from '../crypto/secrets.js';
import { comparableUserID, type Attributes, type DroppedValue, type User } from './identity.js';

/** One value as the provider sent it. */
export interface ReleasedValue {
  attribute: string;
  value: string;
  /** For a targeted id: the provider that it claims to come from, and the service that it claims to be made for. */
  nameQualifier?: string;
  spNameQualifier?: string;
  /** If set, the reason why the value is dropped and only the attribute's name is kept. */
  unusable?: string;
}

/** The attributes that an identity provider released in one login. */
export interface Release {
  /** The verified issuer. */
  provider: string;
  /** Our entityID; unknown behind a Shibboleth SP, which has checked it. */
  service: string | undefined;
  values: ReleasedValue[];
}

export interface ScopeRules {
  isOwn: (domain: string) => boolean;
  isForeign: (domain: string) => boolean;
}

const SCOPED = [
  'eduPersonPrincipalName',
  'eduPersonScopedAffiliation',
  'subject-id',
  'pairwise-id',
  'eduPersonUniqueId',
  'voPersonID',
];
const MAX_LENGTH = 1024;
/** The attributes of a login are limited because they are read on every request. */
const MAX_VALUES = 2000;
const MAX_TOTAL_LENGTH = 256 * 1024;
const MAX_DROPPED = 100;
/** The number of domains is limited because each is compared with the scopes of all providers. */
const MAX_DOMAINS = 50;

/** The domain of `name@domain`. A "!" is refused so that no address can be spelt like a targeted id. */
function domainOf(value: string): string | undefined {
  return /^[^@\s!]+@([^@\s!]{1,255})$/.exec(value)?.[1]?.toLowerCase();
}

/** Returns the reason for dropping a value, or nothing if the value passes. */
type Check = (released: ReleasedValue, release: Release, scopes: ScopeRules) => string | false | undefined;

const isUsable: Check = ({ unusable }) => unusable;

const isPlainText: Check = ({ value }) =>
  (value.length > MAX_LENGTH || /\p{Cc}/u.test(value)) && 'It is too long or holds control characters.';

const isWithinScope: Check = ({ attribute, value }, _release, scopes) => {
  if (!SCOPED.includes(attribute)) return false;
  const domain = domainOf(value);
  if (!domain) return 'It is not of the form name@scope.';
  return !scopes.isOwn(domain) && `The scope ${domain} is not one of those in your institution's metadata.`;
};

const isNotInForeignScope: Check = ({ attribute, value }, _release, scopes) => {
  if (attribute !== 'mail') return false;
  // DNS reads a name with a final dot as the same one.
  const domain = domainOf(value)?.replace(/\.$/, '');
  if (!domain) return 'It is no plain mail address.';
  return (
    scopes.isForeign(domain) &&
    !scopes.isOwn(domain) &&
    `The domain ${domain} is another institution's scope.`
  );
};

const hasMatchingQualifiers: Check = ({ nameQualifier, spNameQualifier }, { provider, service }) => {
  if (nameQualifier && nameQualifier !== provider) return `It claims to come from ${nameQualifier}.`;
  return (
    !!spNameQualifier && !!service && spNameQualifier !== service && `It was made for ${spNameQualifier}.`
  );
};

const CHECKS = [isUsable, isPlainText, isWithinScope, isNotInForeignScope, hasMatchingQualifiers];

/** A targeted id in Shibboleth's notation, `idp!sp!value`, is taken apart so that its qualifiers are checked. */
function withQualifiers(released: ReleasedValue): ReleasedValue {
  if (released.attribute !== 'eduPersonTargetedID' || released.nameQualifier) return released;
  const [, nameQualifier, spNameQualifier, value] = /^([^!]*)!([^!]*)!(.+)$/.exec(released.value) ?? [];
  return value ? { attribute: released.attribute, value, nameQualifier, spNameQualifier } : released;
}

/** Cuts the values down to the limits. Identifiers are kept first, so that no number of groups can crowd them out. */
function withinLimits(values: ReleasedValue[], order: string[]): ReleasedValue[] {
  const rank = ({ attribute, unusable }: ReleasedValue): number =>
    unusable ? 2 : order.includes(attribute) ? 0 : 1;
  const domains = new Set<string>();
  let length = 0;
  return values
    .toSorted((a, b) => rank(a) - rank(b))
    .slice(0, MAX_VALUES)
    .filter(({ attribute, value }) => {
      const domain = (attribute === 'mail' || SCOPED.includes(attribute)) && domainOf(value.trim());
      if (domain && domains.size < MAX_DOMAINS) domains.add(domain);
      if (domain && !domains.has(domain)) return false;
      return (length += Math.min(value.length, MAX_LENGTH)) <= MAX_TOTAL_LENGTH;
    });
}

function memoize(test: (domain: string) => boolean): (domain: string) => boolean {
  const answers = new Map<string, boolean>();
  return (domain) => {
    const answer = answers.get(domain) ?? test(domain);
    answers.set(domain, answer);
    return answer;
  };
}

/** Keeps the values that the provider may assert, and picks the userID from them (FCS AAI 2.1). */
export function userFrom(release: Release, rules: ScopeRules, order: IdentifierAttribute[]): User {
  const { provider } = release;
  const kept = new Map<string, Set<string>>();
  const dropped: DroppedValue[] = [];
  const scopes = { isOwn: memoize(rules.isOwn), isForeign: memoize(rules.isForeign) };
  const values = withinLimits(release.values, order);
  let unlisted = release.values.length - values.length;
  for (const sent of values) {
    const released = withQualifiers({ ...sent, value: sent.value.trim() });
    const { attribute, value, spNameQualifier } = released;
    if (!value && !released.unusable) continue;
    const reason = CHECKS.map((check) => check(released, release, scopes)).find(Boolean);
    if (reason) {
      if (dropped.length >= MAX_DROPPED) unlisted++;
      else
        dropped.push({
          attribute,
          value: sent.value.slice(0, MAX_LENGTH),
          reason: reason.slice(0, MAX_LENGTH),
        });
      continue;
    }
    const qualifiers =
      attribute === 'eduPersonTargetedID' ? `${provider}!${release.service ?? spNameQualifier ?? ''}!` : '';
    kept.set(attribute, (kept.get(attribute) ?? new Set<string>()).add(qualifiers + value));
  }
  if (unlisted > 0)
    dropped.push({
      attribute: `${unlisted} more`,
      value: '',
      reason: 'There were more values than this service keeps.',
    });

  // Sorted, so that several values give the same choice in whatever order they came.
  const attributes: Attributes = Object.fromEntries(
    [...kept].map(([name, values]) => [name, [...values].sort()]),
  );
  const userIDSource = order.find((name) => attributes[name]);
  const userID = userIDSource && attributes[userIDSource]?.[0];
  // Users can often edit their mail address, so it must not lead to the account of an identical principal name.
  const account = userID
    ? fingerprint(provider, comparableUserID(userID), userIDSource === 'mail')
    : randomSecret();
  const displayName = (attributes.displayName ?? attributes.cn)?.[0];
  return { account, provider, userID, userIDSource, displayName, attributes, dropped };
}
