import { isAscii, isUtf8 } from 'node:buffer';

export interface DecodedText {
  text: string;
  /** Some bytes fit no encoding that was signalled, and became U+FFFD. */
  lossy: boolean;
}

const DECLARED_ENCODING = /^\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)["']/;

/** The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away. */
function markedEncoding(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' | undefined {
  const [a, b, c] = bytes;
  if (a === 0xef && b === 0xbb && c === 0xbf) return 'utf-8';
  if ((a === 0xff && b === 0xfe) || (a && b === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b)) return 'utf-16be';
  return undefined;
}

function tryDecode(bytes: Buffer, encoding: string): string | undefined {
  if (/^utf-?8$/i.test(encoding)) return isUtf8(bytes) ? bytes.toString().replace(/^\ufeff/, '') : undefined;
  try {
    // Streaming avoids a shortcut in some Node versions that reads windows-1252 as Latin-1.
    const decoder = new TextDecoder(encoding, { fatal: true });
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

const LATIN_1 = /^(iso-?8859-1|latin-?1|windows-1252|(us-)?ascii)$/i;

/**
 * The encoding of a reply whose label is wrong, if it is. Text in a single-byte encoding is next to never valid UTF-8, and
 * Java servers say Latin-1 of whatever they send.
 */
export function mislabelledAs(bytes: Buffer, charset?: string): string | undefined {
  const declared = DECLARED_ENCODING.exec(bytes.toString('latin1', 0, 200))?.[1];
  const label = charset ?? declared;
  if (!label || /^utf-?8$/i.test(label) || markedEncoding(bytes) || isAscii(bytes)) return undefined;
  const saysUtf8 = /^utf-?8$/i.test(declared ?? '');
  if (saysUtf8 || LATIN_1.test(label) || /^(iso-?8859|windows-125)/i.test(label)) {
    if (isUtf8(bytes)) return 'utf-8';
    // A few characters may have been cut in two.
    const sample = bytes.toString('utf8', 0, 1_000_000).replace(/[\0-\x7f]+/g, '');
    if (2 * sample.replaceAll('\ufffd', '').length > sample.length) return 'utf-8';
  }
  return LATIN_1.test(label) && declared && !saysUtf8 && !LATIN_1.test(declared) && !/^utf/i.test(declared)
    ? declared
    : undefined;
}

/** Takes the first encoding that fits, in the order of RFC 7303: mark, `charset`, declaration, UTF-8. */
export function decodeText(bytes: Buffer, charset?: string): DecodedText {
  const marked = markedEncoding(bytes);
  const declared = DECLARED_ENCODING.exec(bytes.toString('latin1', 0, 200))?.[1];
  // Some servers say UTF-16 of a text that they then send in single bytes.
  const signalled = [charset, declared].filter((name) => name && !/^utf-?16/i.test(name));
  for (const encoding of marked ? [marked] : [...signalled, 'utf-8']) {
    const text = encoding ? tryDecode(bytes, encoding) : undefined;
    if (text !== undefined) return { text, lossy: false };
  }
  return { text: new TextDecoder(marked).decode(bytes), lossy: true };
}
