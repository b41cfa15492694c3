import { UpstreamError } from '../errors.js';
import type { Diagnostic } from '../sru/model.js';
import { writeDiagnostic } from '../sru/write/envelope.js';
import { markedEncoding } from '../xml/decode.js';

/** Diagnostics follow the records, so only this much of a reply's end is held back. */
const TAIL_BYTES = 256 * 1024;
const HEAD_BYTES = 4096;

function insert(head: string, tail: string, diagnostics: Diagnostic[]): string {
  const [, prefix] = /<\/((?:[\w.-]+:)?)searchRetrieveResponse\s*>/.exec(tail) ?? [];
  if (prefix === undefined)
    throw new UpstreamError(
      'bad-reply',
      head.includes('explainResponse')
        ? 'the upstream takes neither a long URL nor a POST; let it take longer URLs'
        : 'it does not end as a searchRetrieveResponse',
    );
  const rootTag = /<[\w.:-]*searchRetrieveResponse[^>]*>/.exec(head)?.[0];
  const version = rootTag?.includes('docs.oasis-open.org') ? '2.0' : '1.2';
  // As character references, they fit whichever encoding the reply has.
  const items = diagnostics
    .map((diagnostic) => writeDiagnostic(version, diagnostic).source)
    .join('')
    .replace(/[^\0-\x7f]/gu, (character) => `&#${character.codePointAt(0)};`);

  const afterRecords = Math.max(0, tail.lastIndexOf(`</${prefix}records`));
  const later = '(?:extraResponseData|resultSetTTL|resultCountPrecision|facetedResults|searchResultAnalysis)';
  const name = prefix.replaceAll('.', '\\.');
  const rest = tail.slice(afterRecords).replace(new RegExp(`<${name}diagnostics\\s*/>`), '');
  const endOfList = new RegExp(`</${name}diagnostics\\s*>`);
  const added = endOfList.test(rest)
    ? rest.replace(endOfList, (found) => items + found)
    : rest.replace(
        new RegExp(`<${name}${later}[\\s/>]|</${name}searchRetrieveResponse`),
        (found) => `<${prefix}diagnostics>${items}</${prefix}diagnostics>${found}`,
      );
  return tail.slice(0, afterRecords) + added;
}

/** Works on the bytes of a reply's head and tail. Any encoding but UTF-16 is handled as Latin-1, which keeps its bytes. */
function insertBytes(head: Buffer, tail: Buffer, diagnostics: Diagnostic[]): Buffer {
  const marked = markedEncoding(head);
  const encoding = marked?.startsWith('utf-16') ? 'utf16le' : 'latin1';
  const swap = (bytes: Buffer): Buffer =>
    marked === 'utf-16be' && bytes.length % 2 === 0 ? bytes.swap16() : bytes;
  const text = insert(swap(head).toString(encoding), swap(tail).toString(encoding), diagnostics);
  return swap(Buffer.from(text, encoding));
}

/**
 * Passes a search reply on as it arrives, with these diagnostics added where the SRU schema has them. It throws if
 * there is no such place, so that a partial result never looks complete.
 */
export async function* addDiagnostics(
  reply: AsyncIterable<Buffer>,
  diagnostics: Diagnostic[],
): AsyncIterable<Buffer> {
  let head = '';
  let tail = '';
  for await (const chunk of reply) {
    tail += chunk.toString('latin1');
    if (head.length < HEAD_BYTES) head += chunk.toString('latin1', 0, HEAD_BYTES - head.length);
    if (tail.length < 2 * TAIL_BYTES) continue;
    // An even number of bytes leaves a tail in UTF-16 readable.
    const sent = tail.length - TAIL_BYTES - (tail.length % 2);
    yield Buffer.from(tail.slice(0, sent), 'latin1');
    tail = tail.slice(sent);
  }
  yield insertBytes(Buffer.from(head, 'latin1'), Buffer.from(tail, 'latin1'), diagnostics);
}
