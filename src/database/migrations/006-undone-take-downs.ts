import { runStatements, type Migration } from './migration.js';

/** Records how a publication stood before its take-down, so that the take-down can be undone. */
export const undoneTakeDowns: Migration = (database) =>
  runStatements(database, `alter table saved add column taken_down_from text not null default 'private'`);
