import { createWriteStream } from 'node:fs';
import { mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { create, extract } from 'tar';
import Type, { type Static } from 'typebox';
import Value from 'typebox/value';
import { syncToDisk } from '../../config/files.js';
import { codeOf, messageOf, SetupError } from '../../errors.js';

// A backup is a gzipped tar file with `backup.json`, `database`, and the key files in `keys/`.

const Manifest = Type.Object({
  version: Type.Literal(1),
  createdAt: Type.String(),
  publicUrl: Type.String(),
  /** The format of the file `database`. `PostgreSQL` is that of pg_dump, which only release 1.0 wrote. */
  database: Type.Enum(['SQLite', 'PostgreSQL']),
  schemaVersion: Type.Integer(),
  keys: Type.Array(Type.String({ pattern: '^(?!\\.\\.?$)[^/\\\\]+$' })),
});

export type Manifest = Static<typeof Manifest>;

export const DATABASE = 'database';
export const KEYS = 'keys';
const MANIFEST = 'backup.json';

/** Runs `work` with a private folder in `parent`, from where files can be renamed into place. */
export async function withStagingFolder<T>(parent: string, work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(parent, '.fcs-backup-')).catch((error: unknown) => {
    const why = codeOf(error) === 'ENOENT' ? 'the folder does not exist.' : messageOf(error);
    throw new SetupError(`Cannot write in ${parent}: ${why}`);
  });
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** `file` appears only once it is whole and on disk. */
export async function pack(folder: string, manifest: Manifest, file: string): Promise<void> {
  await writeFile(join(folder, MANIFEST), JSON.stringify(manifest, null, 2));
  const archive = join(folder, 'archive');
  await pipeline(
    create({ cwd: folder, gzip: true, portable: true }, [MANIFEST, KEYS, DATABASE]),
    createWriteStream(archive, { mode: 0o600 }),
  );
  await syncToDisk(archive);
  await rename(archive, file);
  await syncToDisk(dirname(file));
}

export async function unpack(file: string, folder: string): Promise<Manifest> {
  let manifest: unknown;
  try {
    const isOurs = (path: string, entry: object): boolean =>
      'type' in entry &&
      entry.type === 'File' &&
      [MANIFEST, DATABASE, KEYS].includes(path.split('/')[0] ?? '');
    // Not asynchronously, or after a failure it would go on writing while the folder is removed.
    extract({ sync: true, file, cwd: folder, strict: true, preserveOwner: false, filter: isOurs });
    manifest = JSON.parse(await readFile(join(folder, MANIFEST), 'utf8'));
  } catch (error) {
    throw new SetupError(`${file} cannot be read as a backup of fcs-aggregator: ${messageOf(error)}`);
  }
  if (Value.Check(Manifest, manifest)) return manifest;
  throw new SetupError(
    `${file} is a backup in a format that this program does not know. Run a newer fcs-aggregator.`,
  );
}
