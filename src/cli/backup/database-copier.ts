/** How one kind of database is copied out and put back. The copy is always a SQLite file, and is never migrated. */
export interface DatabaseCopier {
  /** Writes the database as of one moment to `file`, while the service may be running. Gives its schema version. */
  dump(file: string): Promise<number>;
  isInUse(): Promise<boolean>;
  /** Puts a copy in place. Gives the path of what it has set aside, which ends in `suffix`, if there was anything. */
  replace(file: string, suffix: string): Promise<string | undefined>;
}
