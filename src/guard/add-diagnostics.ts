import { UpstreamError } from '../errors.js';
import type { Diagnostic } from '../sru/model.js';
import { writeDiagnostic } from '../sru/write/envelope.js';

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
        : 'it does not end as a searchRetrieveResponse in UTF-8 or an 8-bit encoding',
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

/**
 * Passes a search reply on as it arrives, with these diagnostics added where the SRU schema has them. It throws if
 * there is no such place, so that a partial result never looks complete. Bytes are handled as Latin-1, which keeps them.
 */
export async function* addDiagnostics(
  reply: AsyncIterable<Buffer>,
  diagnostics: Diagnostic[],
): AsyncIterable<Buffer> {
  let head = '';
  let tail = '';
  for await (const chunk of reply) {
    tail += chunk.toString('latin1');
    if (head.length < HEAD_BYTES) head += chunk.toString('latin1', 0, HEAD_BYTES);
    if (tail.length < 2 * TAIL_BYTES) continue;
    yield Buffer.from(tail.slice(0, -TAIL_BYTES), 'latin1');
    tail = tail.slice(-TAIL_BYTES);
  }
  yield Buffer.from(insert(head, tail, diagnostics), 'latin1');
}
