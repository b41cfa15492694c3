import type { Manifest } from './archive.js';

/** How one kind of database is copied out and put back. Neither migrates it. */
export interface DatabaseCopier {
  kind: Manifest['database'];
  /** Writes the database as of one moment to `file`, while the service may be running. */
  dump(file: string): Promise<Pick<Manifest, 'schemaVersion' | 'namespace'>>;
  isInUse(): Promise<boolean>;
  /**
   * Puts a dump in place, with `statements` run on it before anyone can use it. Gives the path of what it
   * has set aside, which ends in `suffix`, if there was anything.
   */
  replace(
    file: string,
    manifest: Manifest,
    statements: string[],
    suffix: string,
  ): Promise<string | undefined>;
}
