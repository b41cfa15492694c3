import { existsSync } from 'node:fs';
import { copyFile, mkdir, open, readFile } from 'node:fs/promises';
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
import { postgresCopier } from './postgres.js';
import { realPathOf, sqliteCopier } from './sqlite.js';

// In SQL that every schema version takes, since a backup is migrated only when the service starts.
const END_SESSIONS = [
  'update accounts set salt = null',
  "delete from documents where name like 'answered-login:%'",
];
const REVOKE_TOKENS = ['delete from secrets', 'delete from grants'];

const copierFor = ({ database }: Config, file: string): DatabaseCopier =>
  isPostgresUrl(database) ? postgresCopier(database, file) : sqliteCopier(database);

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

export function backup(config: Config, given: string): Promise<void> {
  const file = resolve(given);
  const { keysDirectory, publicUrl } = config;
  const configured = config.login.saml?.keys.flatMap(({ key, certificate }) => [key, certificate]) ?? [];
  const keyFiles = new Set([
    keyFileIn(keysDirectory),
    serverSecretFileIn(keysDirectory),
    generatedSamlKeyFile(config),
    ...configured,
  ]);
  const inside = [...keyFiles].filter((path) => dirname(path) === keysDirectory && existsSync(path));

  return explained(`Cannot write the backup ${file}`, async () => {
    if ((await readKeys(keysDirectory)).length === 0)
      throw new SetupError(`${keysDirectory} has no signing key, so there is nothing to back up.`);
    await refuseOtherFile(file);
    await withStagingFolder(dirname(file), async (folder) => {
      const copier = copierFor(config, file);
      const createdAt = new Date().toISOString();
      const dumped = await copier.dump(join(folder, DATABASE));
      await mkdir(join(folder, KEYS));
      for (const path of inside) await copyFile(path, join(folder, KEYS, basename(path)));
      const keys = inside.map((path) => basename(path));
      await pack(folder, { version: 1, createdAt, publicUrl, database: copier.kind, ...dumped, keys }, file);
      console.log(
        `${file} holds the database and ${keys.join(', ')}. It has private keys and personal data, so keep it safe.`,
      );
    });
    for (const path of keyFiles)
      if (dirname(path) !== keysDirectory)
        console.log(`Note: ${path} is outside keysDirectory, and so not in the backup.`);
  });
}

function requireFitting(manifest: Manifest, copier: DatabaseCopier): void {
  if (manifest.database !== copier.kind)
    throw new SetupError(
      `The backup is of a ${manifest.database} database, and the configuration names a ${copier.kind} one.`,
    );
  if (manifest.schemaVersion > SCHEMA_VERSION)
    throw new SetupError(
      `The backup has schema ${manifest.schemaVersion}, which is newer than this program's ${SCHEMA_VERSION}. Run the newer fcs-aggregator.`,
    );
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
  const parent = copier.kind === 'SQLite' ? dirname(realPathOf(database)) : tmpdir();

  async function restoreFrom(folder: string): Promise<void> {
    const manifest = await unpack(file, folder);
    requireFitting(manifest, copier);
    const keys = new Map<string, Buffer>();
    for (const name of manifest.keys) keys.set(name, await readFile(join(folder, KEYS, name)));
    const [restoredKey] = await readKeys(join(folder, KEYS));
    const [presentKey] = await readKeys(keysDirectory).catch(() => []);
    const revoke = options.revokeTokens ?? (await asksToRevoke(manifest));
    if (await copier.isInUse())
      throw new SetupError(
        'The service is running. Stop it, on every node, and restore then. Nothing was changed.',
      );

    const statements = [...END_SESSIONS, ...(revoke ? REVOKE_TOKENS : [])];
    const asides = [
      await copier.replace(join(folder, DATABASE), manifest, statements, suffix),
      await replaceKeys(keysDirectory, keys, suffix),
    ];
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
