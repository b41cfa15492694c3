import { createPublicKey } from 'node:crypto';
import { existsSync } from 'node:fs';
import { parseRsaKey, readText } from '../config/files.js';
import { isPostgresUrl, type Config } from '../config/schema.js';
import { generateRsaKey } from '../crypto/rsa.js';
import { openDatabase } from '../database/open.js';
import { messageOf, SetupError } from '../errors.js';
import { readAcceptedKeys } from '../tokens/key-choice.js';
import { changeKeys, readKeys, toSigningKey, type SigningKey } from '../tokens/key-file.js';

/** The URLs of the endpoints that last took a key, by its kid. A key must be manageable while the database is away. */
async function takers({ database: location }: Config): Promise<Map<string, string[]>> {
  const byKid = new Map<string, string[]>();
  if (!isPostgresUrl(location) && !existsSync(location)) return byKid;
  try {
    const database = await openDatabase(location);
    for (const [url, kid] of await readAcceptedKeys(database).finally(() => database.destroy()))
      byKid.set(kid, [...(byKid.get(kid) ?? []), url]);
  } catch (error) {
    console.error(`Warning: which endpoints take which key is not known. ${messageOf(error)}`);
  }
  return byKid;
}

const indented = (urls: string[] = []): string => urls.map((url) => `\n    ${url}`).join('');

export async function listKeys(config: Config): Promise<void> {
  const keys = await readKeys(config.keysDirectory);
  if (keys.length === 0)
    return console.log(`${config.keysDirectory} has no signing key yet. The first start makes one.`);
  const byKid = await takers(config);
  for (const [index, { kid, createdAt, publicKey }] of keys.entries()) {
    const urls = byKid.get(kid) ?? [];
    byKid.delete(kid);
    console.log(
      `${kid}  ${index === 0 ? 'active  ' : 'previous'}  ${publicKey.asymmetricKeyDetails?.modulusLength} bits  ${createdAt}`,
    );
    if (index === 0) console.log(`  endpoints seen to take it: ${urls.length}`);
    else
      console.log(
        urls.length > 0
          ? `  endpoints that lag on it:${indented(urls)}`
          : '  no endpoint is known to lag on it',
      );
  }
  if (byKid.size > 0)
    console.log(`Endpoints that last took a retired key:${indented([...byKid.values()].flat())}`);
}

async function activate(config: Config, key: SigningKey): Promise<void> {
  let previous: SigningKey[] = [];
  await changeKeys(config.keysDirectory, (keys) => [
    key,
    ...(previous = keys.filter(({ kid }) => kid !== key.kid)),
  ]);
  console.log(`${key.kid} is now the active key. Running nodes use it within a few seconds.`);
  if (previous.length > 0)
    console.log(
      'The previous key stays in use for endpoints that lag. Watch "keys list", then run "keys retire KID".',
    );
}

export async function rotateKey(config: Config): Promise<void> {
  const [active] = await readKeys(config.keysDirectory);
  await activate(
    config,
    await toSigningKey(await generateRsaKey(active?.publicKey.asymmetricKeyDetails?.modulusLength)),
  );
}

export async function retireKey(config: Config, typed: string): Promise<void> {
  const kid = typed.trim();
  await changeKeys(config.keysDirectory, (keys) => {
    const index = keys.findIndex((key) => key.kid === kid);
    if (index < 0) throw new SetupError(`There is no key ${kid}. "keys list" shows those there are.`);
    if (index === 0) throw new SetupError(`${kid} is the active key. Run "keys rotate" first.`);
    return keys.toSpliced(index, 1);
  });
  console.log(`${kid} is retired and deleted.`);
  const lockedOut = (await takers(config)).get(kid);
  if (lockedOut)
    console.log(
      `Warning: these endpoints are locked out until they take the active key:${indented(lockedOut)}`,
    );
}

/** The two files may come in either order. The public one only confirms that this is the key that endpoints have. */
export async function importKey(config: Config, first: string, second?: string): Promise<void> {
  const files = await Promise.all(
    [first, second ?? []].flat().map(async (file) => ({ file, text: await readText(file) })),
  );
  const [own, other] = files[1]?.text.includes('PRIVATE KEY') ? files.toReversed() : files;
  const key = await toSigningKey(parseRsaKey(own?.text ?? '', own?.file ?? first));
  if (other) {
    let matches: boolean;
    try {
      matches = createPublicKey(other.text.replace(/^[ \t]+/gm, '')).equals(key.publicKey);
    } catch {
      throw new SetupError(`${other.file} holds no readable public key. Nothing was imported.`);
    }
    if (!matches)
      throw new SetupError(`${other.file} is not the public key of ${own?.file}. Nothing was imported.`);
  }
  await activate(config, key);
}
