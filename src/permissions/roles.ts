import type { Config, RoleConfig } from '../config/schema.js';
import { asciiLowerCase, comparableUserID, vouchedUserID, type User } from '../identity/identity.js';
import type { Groups } from './groups.js';

export const ADMIN_PERMISSION = 'aggregator.admin';

/** `*` stands for any text. The pieces between are found in turn, so no value can make this slow. */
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
const CASELESS = /^(eduPerson(PrincipalName|(Scoped)?Affiliation)|mail|subject-id|pairwise-id)$/;

/** The end of a targeted id is free text, which could imitate a scope. So its pattern must begin with the provider. */
function mayMatch(name: string, pattern: string, value: string): boolean {
  return name !== 'userID' || pattern === '*' || pattern.startsWith(value.slice(0, value.indexOf('!') + 1));
}

function holds({ when }: RoleConfig, facts: Record<string, string[] | undefined>): boolean {
  if (!when) return false;
  return Object.entries(when).every(([name, patterns]) => {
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

/** Returns the function that works out a user's permissions. It asks anew each time, so a removal counts at once. */
export function permissionsByRoles(
  { roles, administrators }: Config,
  groups: Groups,
): (user: User) => Promise<Set<string>> {
  const all = Object.values(roles);
  const needsGroups = all.some(({ when }) => when?.group);
  const grantsOf = (role: RoleConfig | undefined): string[] =>
    role ? [...role.grants, ...role.includes.flatMap((name) => grantsOf(roles[name]))] : [];

  return async (user) => {
    const userID = vouchedUserID(user);
    const facts = {
      ...user.attributes,
      provider: [user.provider],
      userID: userID ? [userID] : [],
      group: needsGroups ? await groups.idsOf(user) : [],
    };
    const permissions = new Set(all.filter((role) => holds(role, facts)).flatMap(grantsOf));
    if (!userID) permissions.delete(ADMIN_PERMISSION);
    else if (administrators.some((listed) => comparableUserID(listed) === userID))
      permissions.add(ADMIN_PERMISSION);
    return permissions;
  };
}
