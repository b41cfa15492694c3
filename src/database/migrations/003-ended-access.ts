import { sql } from 'kysely';
import { runStatements, type Migration } from './migration.js';

const STATEMENTS = `alter table searches add column owner text references accounts on delete cascade;
  create index searches_owner on searches (owner);
  alter table accounts add column logged_in_at double precision not null default 0;
  alter table accounts add column listed_by text;
  create table provider_scopes (
    id text primary key, provider text not null, scopes text not null, expires_at double precision not null)`;

/** Ties searches to their accounts, and remembers what is needed when a provider leaves the federation. */
export const endedAccess: Migration = async (database) => {
  await runStatements(database, STATEMENTS);
  for (const { id, request } of await database.selectFrom('searches').select(['id', 'request']).execute()) {
    const { owner = '' } = JSON.parse(request) as { owner?: string };
    await sql`update searches set owner = (select id from accounts where id = ${owner}) where id = ${id}`.execute(
      database,
    );
  }
};
