import { sql } from 'kysely';
import type { Database } from '../tables.js';
import { runStatements, type Migration } from './migration.js';

// Existing rows count towards no caller's share, so that none is deleted early.
const STATEMENTS = `alter table documents add column kind text not null default '';
  alter table documents add column caller text not null default '';
  alter table documents add column bytes integer not null default 0;
  create index documents_share on documents (kind, caller, bytes, expires_at, name);
  alter table searches add column caller text not null default '';
  alter table searches add column bytes integer not null default 0;
  create index searches_share on searches (caller);
  alter table accounts add column provider text not null default '';
  alter table accounts add column identified integer not null default 1;
  alter table accounts add column bytes integer not null default 0;
  create index accounts_share on accounts (provider, identified, bytes);
  alter table saved add column result_count integer not null default 0;
  create table saved_results (
    saved_id text not null references saved on delete cascade, position integer not null,
    result text not null, page_count integer not null, primary key (saved_id, position));
  create table saved_hits (
    saved_id text not null references saved on delete cascade, position integer not null,
    page integer not null, hits text not null, primary key (saved_id, position, page))`;

const PAGE_LENGTH = 64 * 1024;

async function recordProviders(database: Database): Promise<void> {
  for (const { id, profile } of await database.selectFrom('accounts').select(['id', 'profile']).execute()) {
    const { provider, userID } = JSON.parse(profile) as { provider: string; userID?: string };
    await sql`update accounts set provider = ${provider}, identified = ${userID ? 1 : 0} where id = ${id}`.execute(
      database,
    );
  }
}

function inPages(hits: unknown[]): string[] {
  const pages: string[] = [];
  let page = '';
  for (const [index, hit] of hits.entries()) {
    page += `${page && ','}${JSON.stringify(hit)}`;
    if (page.length < PAGE_LENGTH && index < hits.length - 1) continue;
    pages.push(`[${page}]`);
    page = '';
  }
  return pages;
}

/** Schema 1 has all results of a saved search, with their hits, as one JSON text in `saved.results`. */
async function splitSavedResults(database: Database, id: string): Promise<void> {
  const { rows } = await sql<{ results: string }>`select results from saved where id = ${id}`.execute(
    database,
  );
  const results = rows.flatMap((row) => JSON.parse(row.results) as { hits: unknown[] }[]);
  for (const [position, { hits, ...rest }] of results.entries()) {
    const pages = inPages(hits);
    const result = JSON.stringify({ ...rest, count: hits.length });
    await sql`insert into saved_results values (${id}, ${position}, ${result}, ${pages.length})`.execute(
      database,
    );
    for (const [page, text] of pages.entries())
      await sql`insert into saved_hits values (${id}, ${position}, ${page}, ${text})`.execute(database);
  }
  await sql`update saved set result_count = ${results.length}, results = '' where id = ${id}`.execute(
    database,
  );
}

/** Records whose share each row counts towards, and stores saved hits so that they can be read page by page. */
export const sharesPerCaller: Migration = async (database) => {
  await runStatements(database, STATEMENTS);
  await recordProviders(database);
  for (const { id } of await database.selectFrom('saved').select('id').execute())
    await splitSavedResults(database, id);
  await runStatements(database, 'alter table saved drop column results');
};
