import { isUtf8 } from 'node:buffer';
import type { KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { ParseOption, XmlDocument } from 'libxml2-wasm';
import { decodeText } from '../../xml/decode.js';
import { readEntities, type Entities } from './entities.js';
import { verifySignature } from './signature.js';

export interface MetadataFile {
  file: string;
  /** Undefined when the file is trusted as it is. */
  keys: KeyObject[] | undefined;
  now: number;
}

const BATCH = 500;
const MAX_TAGS = 6_000_000;

function readAsUtf8(file: string): Buffer {
  const bytes = readFileSync(file);
  if (bytes[0] === 0x3c && bytes[1] !== 0 && isUtf8(bytes)) return bytes;
  const { text, lossy } = decodeText(bytes);
  if (lossy) throw new Error('its bytes do not fit its encoding; save it as UTF-8');
  return Buffer.from(text.trimStart());
}

/** Limits the number of tags, because each node of the tree takes memory. libxml2 itself limits the depth, to 256. */
function requireFewTags(bytes: Buffer): void {
  let tags = 0;
  for (let at = bytes.indexOf('<'); at >= 0; at = bytes.indexOf(0x3c, at + 1))
    if (++tags > MAX_TAGS) throw new Error(`it has more than ${MAX_TAGS} tags`);
}

function parse(file: string): XmlDocument {
  const bytes = readAsUtf8(file);
  if (bytes.length === 0) throw new Error('it is empty');
  requireFewTags(bytes);
  try {
    const option = ParseOption.XML_PARSE_NONET | ParseOption.XML_PARSE_NO_XXE | ParseOption.XML_PARSE_COMPACT;
    return XmlDocument.fromBuffer(bytes, { encoding: 'utf-8', option });
  } catch (cause) {
    const { message, details } = cause as Error & { details?: { line: number }[] };
    throw new Error(`it is not well-formed XML (line ${details?.[0]?.line}: ${message.split('\n')[0]})`, {
      cause,
    });
  }
}

const { file, keys, now } = workerData as MetadataFile;
// The document is never disposed of, because its memory is freed when the thread ends.
const document = parse(file);
if (document.dtd) throw new Error('it has a DTD, which is never read');
if (keys) verifySignature(document, keys);
const { providers, unusable, skipped, ...rest } = readEntities(document.root, now);
// The result is sent in batches, so that the main thread can answer requests in between.
do {
  const batch = {
    providers: providers.splice(0, BATCH),
    unusable: unusable.splice(0, BATCH),
    skipped: skipped.splice(0, BATCH),
  };
  parentPort?.postMessage({ ...rest, ...batch } satisfies Entities);
} while (providers.length + skipped.length > 0);
