import { once } from 'node:events';
import { constants, existsSync } from 'node:fs';
import { access, mkdtemp, open, rm, stat, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join, sep } from 'node:path';
import { buildAggregator } from '../app.js';
import { isPostgresUrl, type Config } from '../config/schema.js';
import { selfSignedCertificate } from '../crypto/certificate.js';
import { generateRsaKey, privatePem } from '../crypto/rsa.js';
import { loadServerSecret, serverSecretFileIn } from '../crypto/secrets.js';
import { codeOf, messageOf, SetupError } from '../errors.js';
import { generatedSamlKeyFile } from '../identity/saml/service.js';
import { keyFileIn } from '../tokens/key-file.js';
import { listenError } from './listen.js';

// What `serve` needs of this machine, checked without changing anything.

async function requireWritableFolder(key: string, folder: string): Promise<void> {
  let existing = folder;
  while (!existsSync(existing)) existing = dirname(existing);
  if (!(await stat(existing)).isDirectory())
    throw new SetupError(`${key}: ${existing} is a file, and a folder is needed.`);
  await access(existing, constants.W_OK).catch(() => {
    throw new SetupError(
      `${key}: this user cannot write to ${existing}. Name another folder, or run this as the service's user.`,
    );
  });
}

async function checkSqlite(path: string): Promise<void> {
  await requireWritableFolder('database', dirname(path));
  if (!existsSync(path)) return;
  const file = await open(path, 'r+').catch((error: unknown) => {
    throw new SetupError(`database: ${path} cannot be opened as a file for writing (${codeOf(error)}).`);
  });
  const { buffer, bytesRead } = await file.read(Buffer.alloc(15)).finally(() => file.close());
  if (bytesRead > 0 && buffer.toString() !== 'SQLite format 3')
    throw new SetupError(`database: ${path} is no SQLite database.`);
}

export async function checkDatabase({ database }: Config): Promise<string[]> {
  if (!isPostgresUrl(database)) return checkSqlite(database).then(() => []);
  const { checkDriverUrl } = await import('../database/driver-url.js');
  try {
    checkDriverUrl(database);
  } catch (error) {
    throw new SetupError(`database: the URL cannot be used: ${messageOf(error)}`);
  }
  return [];
}

/** A path that the service will make, with the configuration key that decides it. */
type Place = [key: string, path: string];

function requireNoClash(files: Place[], folders: Place[]): void {
  for (const [key, file] of files) {
    const [otherKey] =
      [...files, ...folders].find(([other, path]) => other !== key && (path + sep).startsWith(file + sep)) ??
      [];
    if (otherKey) throw new SetupError(`${key} and ${otherKey} both need ${file}. Change one of them.`);
  }
}

export async function checkFolders(config: Config): Promise<string[]> {
  const { keysDirectory, cacheDirectory, database, login } = config;
  const secret = serverSecretFileIn(keysDirectory);
  const needed = [
    secret,
    keyFileIn(keysDirectory),
    ...(login.saml?.keys.length === 0 ? [generatedSamlKeyFile(config)] : []),
  ];
  const usesCache = (login.saml ?? login.shibboleth)?.metadata.some(({ url }) => url);
  const files = needed.map((file): Place => ['keysDirectory', file]);
  if (!isPostgresUrl(database)) files.unshift(['database', database]);
  requireNoClash(files, usesCache ? [['cacheDirectory', cacheDirectory]] : []);
  if (!needed.every(existsSync)) await requireWritableFolder('keysDirectory', keysDirectory);
  if (existsSync(secret)) await loadServerSecret(keysDirectory);
  if (usesCache) await requireWritableFolder('cacheDirectory', cacheDirectory);
  return [];
}

/** A port that is in use passes, since the running service may be what uses it. */
export async function checkListeners({ listen, metrics }: Config): Promise<string[]> {
  for (const address of metrics ? [listen, metrics] : [listen]) {
    // A port above 1023 is not taken, in case the service starts at this moment.
    const probe = createServer().listen({ ...address, port: address.port < 1024 ? address.port : 0 });
    await once(probe, 'listening')
      .then(() => once(probe.close(), 'close'))
      .catch(
        (error: unknown) => codeOf(error) === 'EADDRINUSE' || Promise.reject(listenError(error, address)),
      );
  }
  return [];
}

/** Builds the whole service with throwaway keys and data. It does not listen, so no background work begins. */
export async function rehearseStart(config: Config): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'fcs-check-'));
  try {
    const rehearsed = {
      ...config,
      keysDirectory: folder,
      cacheDirectory: folder,
      database: join(folder, 'database'),
    };
    if (config.login.saml?.keys.length === 0) {
      // The service would make a longer key, which takes seconds.
      const key = await generateRsaKey();
      await writeFile(
        generatedSamlKeyFile(rehearsed),
        privatePem(key) + (await selfSignedCertificate(key, 'localhost', 1)),
      );
    }
    const aggregator = await buildAggregator(rehearsed, { logTo: { write: () => undefined } });
    try {
      await aggregator.app.ready();
    } finally {
      await aggregator.close();
    }
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
