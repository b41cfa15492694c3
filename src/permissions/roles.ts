import type { Config, RoleConfig } from '../config/schema.js';
import { asciiLowerCase, comparableUserID, vouchedUserID, type User } from '../identity/identity.js';
import type { Groups } from './groups.js';

export const ADMIN_PERMISSION = 'aggregator.admin';

/** Matches a pattern in which `*` stands for any text. It never backtracks, so no value can make it slow. */
function matches(pattern: string, value: string): boolean {
  const [first = '', ...rest] = pattern.split('*');
  const last = rest.pop();
  if (last === undefined) return value === pattern;
  let position = first.length;
  for (const piece of rest) {
    const found = value.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return value.startsWith(first) && value.endsWith(last) && position <= value.length - last.length;
}

/** eduPerson compares these without regard to case. */
const CASELESS =
  /^(eduPerson(PrincipalName|(Scoped)?Affiliation|UniqueId)|voPerson\w+|schacHomeOrganization|mail|subject-id|pairwise-id)$/;

/**
 * A pattern for a targeted id must begin with the provider, because the id ends in free text that could imitate a
 * scope.
 */
function mayMatch(name: string, pattern: string, value: string): boolean {
  return name !== 'userID' || pattern === '*' || pattern.startsWith(value.slice(0, value.indexOf('!') + 1));
}

function meets(conditions: RoleConfig['when'], facts: Record<string, string[] | undefined>): boolean {
  if (!conditions) return false;
  return Object.entries(conditions).every(([name, patterns]) => {
    return patterns.some((pattern) =>
      facts[name]?.some((value) => {
        const isCaseless = CASELESS.test(name) || (name === 'userID' && !value.includes('!'));
        return isCaseless
          ? matches(asciiLowerCase(pattern), asciiLowerCase(value))
          : mayMatch(name, pattern, value) && matches(pattern, value);
      }),
    );
  });
}

/**
 * Returns the function that computes a user's permissions. Nothing is cached, so removal from a group takes effect at
 * once.
 */
export function permissionsByRoles(config: Config, groups: Groups): (user: User) => Promise<Set<string>> {
  const grantsOf = (role: RoleConfig | undefined): string[] =>
    role ? [...role.grants, ...role.includes.flatMap((name) => grantsOf(config.roles[name]))] : [];

  return async (user) => {
    const all = Object.values(config.roles);
    const needsGroups = all.some(({ when, unless }) => when?.group ?? unless?.group);
    const userID = vouchedUserID(user);
    const facts = {
      ...user.attributes,
      provider: [user.provider],
      userID: userID ? [userID] : [],
      group: needsGroups ? await groups.idsOf(user) : [],
    };
    const permissions = new Set(
      all.filter(({ when, unless }) => meets(when, facts) && !meets(unless, facts)).flatMap(grantsOf),
    );
    if (!userID) permissions.delete(ADMIN_PERMISSION);
    else if (config.administrators.some((listed) => comparableUserID(listed) === userID))
      permissions.add(ADMIN_PERMISSION);
    return permissions;
  };
}
