import { createPrivateKey, createPublicKey, randomUUID, X509Certificate, type KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { link, mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, messageOf, SetupError } from '../errors.js';
import { decodeText } from '../xml/decode.js';

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
};

export async function readBytes(path: string): Promise<Buffer> {
  try {
    return await readFile(path);
  } catch (cause) {
    throw new SetupError(`Cannot read ${path}: ${REASONS[codeOf(cause)] ?? messageOf(cause)}.`, { cause });
  }
}

/** Reads a file however an editor saved it: with a byte-order mark, in UTF-16, with any line ends. */
export async function readText(path: string): Promise<string> {
  const decoded = decodeText(await readBytes(path));
  const text = decoded.text.replace(/\r\n?/g, '\n');
  if (decoded.lossy) {
    const line = text.slice(0, text.indexOf('\ufffd')).split('\n').length;
    throw new SetupError(`${path}, line ${line}: the text is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
  return text;
}

/** The contents of the PEM blocks with a fitting label, even if they were indented or joined into one line. */
function pemBlocks(text: string, label: RegExp): string[] {
  return [...text.replaceAll('\\n', '\n').matchAll(/-----BEGIN ([A-Z0-9 ]+)-----([^]*?)-----END \1-----/g)]
    .filter(([, name = '']) => label.test(name))
    .map(([, name, body = '']) => {
      const lines = body.replace(/\s/g, '').replace(/.{1,64}/g, '$&\n');
      return `-----BEGIN ${name}-----\n${lines}-----END ${name}-----\n`;
    });
}

/** One or more certificates, in PEM or DER. */
export async function readCertificates(path: string): Promise<[X509Certificate, ...X509Certificate[]]> {
  const bytes = await readBytes(path);
  const [first = bytes, ...others] = pemBlocks(decodeText(bytes).text, /^CERTIFICATE$/);
  try {
    return [new X509Certificate(first), ...others.map((pem) => new X509Certificate(pem))];
  } catch {
    throw new SetupError(`${path} holds no readable X.509 certificate. Give one in PEM or DER.`);
  }
}

const MINIMUM_BITS = 2048;

/** `origin` names the place of the text in messages. */
export function parseRsaKey(text: string, origin: string): KeyObject {
  if (text.includes('ENCRYPTED')) {
    throw new SetupError(`The key in ${origin} has a passphrase. Remove it with \`openssl pkey\`.`);
  }
  const [pem] = pemBlocks(text, /PRIVATE KEY$/);
  if (!pem) {
    const hint = text.includes('PUBLIC KEY')
      ? 'only a public key. Give the private one'
      : 'no private key in PEM';
    throw new SetupError(`${origin} holds ${hint}.`);
  }
  let key: KeyObject;
  try {
    key = createPrivateKey(pem);
  } catch {
    throw new SetupError(`The key in ${origin} is damaged. Restore it from a backup.`);
  }
  const bits = key.asymmetricKeyDetails?.modulusLength ?? 0;
  if (key.asymmetricKeyType !== 'rsa' || bits < MINIMUM_BITS) {
    const found =
      key.asymmetricKeyType === 'rsa' ? `has ${bits} bits` : `is of type ${key.asymmetricKeyType}`;
    throw new SetupError(`The key in ${origin} ${found}. Use an RSA key of ${MINIMUM_BITS} bits or more.`);
  }
  return key;
}

/** An RSA public key or a certificate, as SPKI in PEM. */
export async function readPublicKey(path: string): Promise<string> {
  const text = await readText(path);
  if (text.includes('PRIVATE KEY')) throw new SetupError(`${path} holds a private key. Give the public one.`);
  try {
    const key = createPublicKey(pemBlocks(text, /PUBLIC KEY$|^CERTIFICATE$/)[0] ?? '');
    if ((key.asymmetricKeyDetails?.modulusLength ?? 0) >= MINIMUM_BITS)
      return String(key.export({ type: 'spki', format: 'pem' }));
  } catch {
    // The message below says what is wanted.
  }
  throw new SetupError(`${path} holds no RSA public key of ${MINIMUM_BITS} bits or more in PEM.`);
}

/** For a folder, this makes its renames outlast a power cut. */
export async function syncToDisk(path: string): Promise<void> {
  const file = await open(path, 'r');
  try {
    await file.sync();
  } catch (error) {
    // Some file systems cannot do this for a folder.
    if (!['EINVAL', 'EPERM', 'ENOTSUP'].includes(codeOf(error))) throw error;
  } finally {
    await file.close();
  }
}

/** Readers see the old file or the whole new one, for its owner's eyes only. */
export async function writeAtomically(path: string, text: string | Buffer, place = rename): Promise<void> {
  const temporary = `${path}.${randomUUID()}.tmp`;
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    const file = await open(temporary, 'wx', 0o600);
    try {
      await file.writeFile(text);
      await file.sync();
    } finally {
      await file.close();
    }
    await place(temporary, path);
    await syncToDisk(dirname(path));
  } catch (cause) {
    throw new SetupError(`Cannot write ${path}: ${messageOf(cause)}`, { cause });
  } finally {
    await rm(temporary, { force: true }).catch(() => undefined);
  }
}

export async function readTextIfPresent(path: string): Promise<string | undefined> {
  try {
    return await readText(path);
  } catch (error) {
    if (codeOf((error as Error).cause) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Reads a file, making it first if it is missing. Of several nodes that race, one wins and all read its file. */
export async function readOrCreate(path: string, create: () => string | Promise<string>): Promise<string> {
  const existing = await readTextIfPresent(path);
  if (existing !== undefined) return existing;
  await writeAtomically(path, await create(), link).catch((error: Error) => {
    if (!existsSync(path)) throw error;
  });
  return readText(path);
}
