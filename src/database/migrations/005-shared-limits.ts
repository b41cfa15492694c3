import { runStatements, type Migration } from './migration.js';

const STATEMENTS = `create table node_slots (node text primary key, claims text not null);
  create table rate_counts (name text primary key, count integer not null, expires_at double precision not null);
  create table statistics (
    node text not null, hour integer not null, url text not null, figures text not null,
    written_at double precision not null, expires_at double precision not null, primary key (node, hour, url));
  create index statistics_written on statistics (written_at)`;

/** Adds the tables through which several nodes share endpoints' slots, rate limits and statistics. */
export const sharedLimits: Migration = (database) => runStatements(database, STATEMENTS);
