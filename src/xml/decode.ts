import { isAscii, isUtf8 } from 'node:buffer';

export interface DecodedText {
  text: string;
  /** Some bytes fit no encoding that was signalled, and became U+FFFD. */
  lossy: boolean;
}

const DECLARED_ENCODING = /^\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)["']/;

/** The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away. */
export function markedEncoding(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' | undefined {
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

/**
 * Whether the bytes are UTF-8, though `charset` or their declaration names another encoding. Text in any other is next to
 * never valid UTF-8, unless it is all ASCII.
 */
export function isMislabelledUtf8(bytes: Buffer, charset?: string): boolean {
  const label = charset ?? DECLARED_ENCODING.exec(bytes.toString('latin1', 0, 200))?.[1];
  return !!label && !/^utf-?8$/i.test(label) && !markedEncoding(bytes) && !isAscii(bytes) && isUtf8(bytes);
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
