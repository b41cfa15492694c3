import { runStatements, type Migration } from './migration.js';

const STATEMENTS = `create table licences (
    id text primary key, resource text not null, limits text not null, revision integer not null);
  create table licence_use (
    person text not null, licence text not null, day integer not null, day_hits integer not null,
    year_hits integer not null, expires_at double precision not null, primary key (person, licence))`;

/** Adds the licences, and what each person has used of their budgets. */
export const licences: Migration = (database) => runStatements(database, STATEMENTS);
