import { existsSync } from 'node:fs';
import { copyFile, mkdir, open, readFile, rename } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline/promises';
import { writeAtomically } from '../../config/files.js';
import { isPostgresUrl, type Config } from '../../config/schema.js';
import { serverSecretFileIn } from '../../crypto/secrets.js';
import { SCHEMA_VERSION } from '../../database/migrations/migrate.js';
import { openDatabase } from '../../database/open.js';
import { messageOf, SetupError } from '../../errors.js';
import { generatedSamlKeyFile } from '../../identity/saml/service.js';
import { keyFileIn, readKeys, withKeysLocked } from '../../tokens/key-file.js';
import { DATABASE, KEYS, pack, unpack, withStagingFolder, type Manifest } from './archive.js';
import type { DatabaseCopier } from './database-copier.js';
import { rowsOfPgDump } from './pg-dump.js';
import { postgresCopier } from './postgres.js';
import { checkCopy, realPathOf, sqliteCopier, writeCopy } from './sqlite.js';

// In SQL that every schema version takes, since a backup is migrated only when the service starts.
const END_SESSIONS = [
  'update accounts set salt = null',
  "delete from documents where name like 'answered-login:%'",
];
const REVOKE_TOKENS = ['delete from secrets', 'delete from grants'];

/** What a restore replaces on PostgreSQL becomes a backup beside `file`, the one that is restored. */
function copierFor(config: Config, file: string): DatabaseCopier {
  if (!isPostgresUrl(config.database)) return sqliteCopier(config.database);
  return postgresCopier(config.database, async (suffix) => {
    await writeBackup(config, `${file}${suffix}.tgz`, true);
    return `${file}${suffix}.tgz`;
  });
}

function requireKnownSchema(what: string, version: number): void {
  if (version > SCHEMA_VERSION)
    throw new SetupError(
      `${what} has schema ${version}, which is newer than this program's ${SCHEMA_VERSION}. Run the newer fcs-aggregator.`,
    );
}

/** Errors of the file system and of SQLite name their cause well enough. */
async function explained(what: string, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    throw error instanceof SetupError ? error : new SetupError(`${what}: ${messageOf(error)}`);
  }
}

/** A slip of the hand must not put a backup in place of the database or the configuration. */
async function refuseOtherFile(file: string): Promise<void> {
  if (!existsSync(file)) return;
  const handle = await open(file);
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(2), 0, 2, 0).finally(() => handle.close());
  if (bytesRead > 0 && buffer.toString('hex') !== '1f8b')
    throw new SetupError(`${file} exists and is no backup, so it is not replaced. Choose another name.`);
}

function keyFilesOf(config: Config): string[] {
  const { keysDirectory, login } = config;
  const configured = login.saml?.keys.flatMap(({ key, certificate }) => [key, certificate]) ?? [];
  return [
    ...new Set([
      keyFileIn(keysDirectory),
      serverSecretFileIn(keysDirectory),
      generatedSamlKeyFile(config),
      ...configured,
    ]),
  ];
}

/** Gives the names of the key files that it holds. Of a newer schema on PostgreSQL, it would know only some tables. */
function writeBackup(config: Config, file: string, takesNewerSchema = false): Promise<string[]> {
  const { keysDirectory, publicUrl, database } = config;
  const inside = keyFilesOf(config).filter((path) => dirname(path) === keysDirectory && existsSync(path));
  return withStagingFolder(dirname(file), async (folder) => {
    const createdAt = new Date().toISOString();
    const schemaVersion = await copierFor(config, file).dump(join(folder, DATABASE));
    if (isPostgresUrl(database) && !takesNewerSchema) requireKnownSchema('The database', schemaVersion);
    await mkdir(join(folder, KEYS));
    for (const path of inside) await copyFile(path, join(folder, KEYS, basename(path)));
    const keys = inside.map((path) => basename(path));
    await pack(folder, { version: 1, createdAt, publicUrl, database: 'SQLite', schemaVersion, keys }, file);
    return keys;
  });
}

export function backup(config: Config, given: string): Promise<void> {
  const file = resolve(given);
  const { keysDirectory } = config;
  return explained(`Cannot write the backup ${file}`, async () => {
    if ((await readKeys(keysDirectory)).length === 0)
      throw new SetupError(`${keysDirectory} has no signing key, so there is nothing to back up.`);
    await refuseOtherFile(file);
    const keys = await writeBackup(config, file);
    console.log(
      `${file} holds the database and ${keys.join(', ')}. It has private keys and personal data, so keep it safe.`,
    );
    for (const path of keyFilesOf(config))
      if (dirname(path) !== keysDirectory)
        console.log(`Note: ${path} is outside keysDirectory, and so not in the backup.`);
  });
}

async function asksToRevoke({ createdAt }: Manifest): Promise<boolean> {
  if (!process.stdin.isTTY || !process.stdout.isTTY) return false;
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  const question = `Tokens that were revoked since ${createdAt} will work again. Revoke all tokens? [y/N] `;
  return /^\s*y/i.test(await terminal.question(question).finally(() => terminal.close()));
}

/** Gives the folder with copies of the files that were there, if there were any. */
async function replaceKeys(
  keysDirectory: string,
  keys: Map<string, Buffer>,
  suffix: string,
): Promise<string | undefined> {
  const aside = join(keysDirectory, suffix.slice(1));
  for (const [name, content] of keys) {
    const path = join(keysDirectory, name);
    const present = existsSync(path) ? await readFile(path) : undefined;
    if (present?.equals(content)) continue;
    if (present) await writeAtomically(join(aside, name), present);
    await writeAtomically(path, content);
  }
  return existsSync(aside) ? aside : undefined;
}

export function restore(config: Config, given: string, options: { revokeTokens?: boolean }): Promise<void> {
  const file = resolve(given);
  const { database, keysDirectory, publicUrl } = config;
  const copier = copierFor(config, file);
  const suffix = `.replaced-${new Date().toISOString().replaceAll(':', '')}`;
  const parent = isPostgresUrl(database) ? tmpdir() : dirname(realPathOf(database));

  async function restoreFrom(folder: string): Promise<void> {
    const manifest = await unpack(file, folder);
    requireKnownSchema('The backup', manifest.schemaVersion);
    const keys = new Map<string, Buffer>();
    for (const name of manifest.keys) keys.set(name, await readFile(join(folder, KEYS, name)));
    const [restoredKey] = await readKeys(join(folder, KEYS));
    const [presentKey] = await readKeys(keysDirectory).catch(() => []);
    const revoke = options.revokeTokens ?? (await asksToRevoke(manifest));
    if (await copier.isInUse())
      throw new SetupError(
        'The service is running. Stop it, on every node, and restore then. Nothing was changed.',
      );

    const copy = join(folder, DATABASE);
    if (manifest.database === 'PostgreSQL') {
      await rename(copy, `${copy}.dump`);
      await writeCopy(rowsOfPgDump(`${copy}.dump`), manifest.schemaVersion, copy);
    }
    checkCopy(copy, [...END_SESSIONS, ...(revoke ? REVOKE_TOKENS : [])]);
    const asides = [await copier.replace(copy, suffix), await replaceKeys(keysDirectory, keys, suffix)];
    const lines = [
      `The database and the keys are as they were at ${manifest.createdAt}. All login sessions have ended.`,
      ...asides.map((aside) => aside && `What was there before is in ${aside}`),
      revoke
        ? 'All personal tokens, OAuth tokens and consents are revoked.'
        : 'Warning: tokens that were revoked since the backup are back. To revoke all tokens, run "fcs-aggregator revoke-tokens".',
      'Warning: accounts, shares, members and publications that were removed since the backup are back too.',
      presentKey &&
        presentKey.kid !== restoredKey?.kid &&
        `Warning: the active signing key is ${restoredKey?.kid} again. If it had leaked, or endpoints have loaded ${presentKey.kid}, put the replaced signing-keys.json back.`,
      manifest.publicUrl !== publicUrl &&
        `Warning: the backup was made for ${manifest.publicUrl}, so its tokens do not work here.`,
    ];
    console.log(lines.filter(Boolean).join('\n'));
  }

  return explained(`Cannot restore ${file}`, async () => {
    await mkdir(parent, { recursive: true, mode: 0o700 });
    await withKeysLocked(keysDirectory, () => withStagingFolder(parent, restoreFrom));
  });
}

export async function revokeTokens({ database: location }: Config): Promise<void> {
  const database = await openDatabase(location);
  await explained('Cannot revoke the tokens', async () => {
    const { numDeletedRows } = await database
      .deleteFrom('grants')
      .executeTakeFirst()
      .finally(() => database.destroy());
    console.log(`${numDeletedRows} personal tokens and OAuth grants are revoked.`);
  });
}
