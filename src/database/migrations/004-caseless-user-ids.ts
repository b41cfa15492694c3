import { createHash } from 'node:crypto';
import type { Database, Tables } from '../tables.js';
import { runStatements, type Migration } from './migration.js';

// These two helpers are copies and not imports, because what a migration does must never change.
const fingerprint = (...values: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(values)).digest('base64url');
const fold = (userID: string): string =>
  userID.includes('!') ? userID : userID.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

const STATEMENTS = `alter table accounts add column merged_into text references accounts on delete cascade;
  create index accounts_merged on accounts (merged_into)`;

/** Someone who is in a group under both spellings stays in it once. */
async function renameMember(database: Database, from: string, to: string): Promise<void> {
  const joined = database.selectFrom('members').select('group_id').where('member', '=', to);
  await database.deleteFrom('members').where('member', '=', from).where('group_id', 'in', joined).execute();
  await database.updateTable('members').set({ member: to }).where('member', '=', from).execute();
}

/** A consent's id is made from its account. Two consents to one client become one, with the tokens of both. */
async function moveConsent(database: Database, consent: Tables['grants'], account: string): Promise<void> {
  const id = fingerprint('grant', account, consent.client);
  const other = await database.selectFrom('grants').selectAll().where('id', '=', id).executeTakeFirst();
  const merged = {
    scopes: [...new Set([consent, other ?? consent].flatMap(({ scopes }) => scopes.split(' ')))].join(' '),
    expires_at: Math.max(consent.expires_at, other?.expires_at ?? 0),
  };
  if (other) await database.updateTable('grants').set(merged).where('id', '=', id).execute();
  else
    await database
      .insertInto('grants')
      .values({ ...consent, id, account })
      .execute();
  await database.updateTable('secrets').set({ grant_id: id }).where('grant_id', '=', consent.id).execute();
  await database.deleteFrom('grants').where('id', '=', consent.id).execute();
}

/** Merges one account into another. The old row stays until it expires, so that its sessions stay valid. */
async function mergeAccount(database: Database, from: string, to: string, user: object): Promise<void> {
  const account = (id: string): Promise<Tables['accounts'] | undefined> =>
    database.selectFrom('accounts').selectAll().where('id', '=', id).executeTakeFirst();
  const [old, existing] = [await account(from), await account(to)];
  if (!old) return;
  const profile = JSON.stringify({ ...user, account: to });
  // The account that expires last had the latest login, whose spelling endpoints get.
  if (!existing)
    await database
      .insertInto('accounts')
      .values({ ...old, id: to, profile, salt: null })
      .execute();
  else if (existing.expires_at < old.expires_at)
    await database
      .updateTable('accounts')
      .set({ profile, expires_at: old.expires_at })
      .where('id', '=', to)
      .execute();
  await database.updateTable('accounts').set({ merged_into: to }).where('id', '=', from).execute();

  const consents = database
    .selectFrom('grants')
    .selectAll()
    .where('account', '=', from)
    .where('client', 'is not', null);
  for (const consent of await consents.execute()) await moveConsent(database, consent, to);
  await database.updateTable('grants').set({ account: to }).where('account', '=', from).execute();
  await database.updateTable('saved').set({ account: to }).where('account', '=', from).execute();
  await renameMember(database, fingerprint('member account', from), fingerprint('member account', to));
  for (const { id, request } of await database
    .selectFrom('searches')
    .select(['id', 'request'])
    .where('owner', '=', from)
    .execute()) {
    const owned = JSON.stringify({ ...(JSON.parse(request) as object), owner: to });
    await database.updateTable('searches').set({ owner: to, request: owned }).where('id', '=', id).execute();
  }
}

async function mergeAccounts(database: Database): Promise<void> {
  for (const { id } of await database
    .selectFrom('accounts')
    .select('id')
    .where('identified', '=', 1)
    .execute()) {
    const { profile } = await database
      .selectFrom('accounts')
      .select('profile')
      .where('id', '=', id)
      .executeTakeFirstOrThrow();
    const user = JSON.parse(profile) as { provider: string; userID: string; userIDSource: string };
    const folded = fingerprint(user.provider, fold(user.userID), user.userIDSource === 'mail');
    if (fold(user.userID) !== user.userID && folded !== id) await mergeAccount(database, id, folded, user);
  }
}

/** Makes the spellings of a userID that differ only in letter case one owner, one member and one account. */
export const caselessUserIDs: Migration = async (database) => {
  await runStatements(database, STATEMENTS);
  await mergeAccounts(database);
  for (const table of ['groups', 'objects'] as const) {
    for (const { owner } of await database.selectFrom(table).select('owner').distinct().execute())
      if (fold(owner) !== owner)
        await database
          .updateTable(table)
          .set({ owner: fold(owner) })
          .where('owner', '=', owner)
          .execute();
  }
  for (const { user_id } of await database.selectFrom('grants').select('user_id').distinct().execute())
    if (user_id && fold(user_id) !== user_id)
      await database
        .updateTable('grants')
        .set({ user_id: fold(user_id) })
        .where('user_id', '=', user_id)
        .execute();
  for (const { member, label } of await database
    .selectFrom('members')
    .select(['member', 'label'])
    .distinct()
    .execute())
    if (fold(label) !== label && member === fingerprint('member', label))
      await renameMember(database, member, fingerprint('member', fold(label)));
};
