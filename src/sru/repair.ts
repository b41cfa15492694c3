import { decodeHTMLStrict } from 'entities/decode';
import { withoutForbiddenCharacters, xml } from '../xml/markup.js';
import { parseXml, XmlError, XmlTooLargeError } from '../xml/read.js';
import { sruDiagnostic } from './diagnostics.js';

// Mends endpoints' replies that are not well-formed. Never for SAML or metadata, where every byte counts.

/** Replacing takes many times the memory of the text. */
const MAX_REPAIRED_LENGTH = 4_000_000;
const MAX_PIECES = 2000;

/** In this order: what is left alone, a reference or a bare "&", a "<" that begins no tag, and a stray "]]>". */
const SUSPECT = /<!\[CDATA\[[^]*?(?:\]\]>|$)|<!--[^]*?(?:-->|$)|&(?:#?\w{1,32};)?|<(?![\p{L}_/!?])|\]\]>/gu;

function repairReference(reference: string): string {
  if (/^&(amp|lt|gt|quot|apos);$/.test(reference)) return reference;
  const [, number] = /^&#(\d+|x[\da-f]+);$/i.exec(reference) ?? [];
  if (!number) return xml`${decodeHTMLStrict(reference)}`.source;
  const code = Number(`0${number}`);
  const isAllowed =
    code <= 0x10ffff && !withoutForbiddenCharacters(String.fromCodePoint(code)).includes('\ufffd');
  return isAllowed ? `&#${code};` : '\ufffd';
}

/** Escapes what can only have been meant as text, resolves HTML's entities, and replaces what XML cannot hold. */
export function repairCharacters(text: string): string {
  if (text.length > MAX_REPAIRED_LENGTH) return text;
  return withoutForbiddenCharacters(text).replace(SUSPECT, (found) => {
    if (found.startsWith('&')) return repairReference(found);
    return found === '<' ? '&lt;' : found === ']]>' ? ']]&gt;' : found;
  });
}

const NAME = '(?:[\\w.-]{1,50}:)?';
const WRAPPER_TAGS = new RegExp(`</?${NAME}records?(?:\\s[^<>]{0,500})?>`, 'g');

/** The response without what a script printed around it, such as a warning. Undefined if its end never came. */
export function completeResponse(text: string): string | undefined {
  const start = new RegExp(`<(${NAME}(?:searchRetrieve|explain|scan)Response)[\\s>]`).exec(text);
  const end = start ? text.lastIndexOf(`</${start[1]}`) : -1;
  return start && end > start.index ? `${text.slice(start.index, end)}</${start[1]}>` : undefined;
}

/** Cuts before each record and after each, so that a record whose own tags are damaged still stands alone. */
function piecesOf(records: string, prefix: string): string[] {
  const name = prefix.replaceAll('.', '\\.');
  const field = `${name}(?:record[A-Z]\\w{1,20}|extraRecordData)`;
  const edges = new RegExp(
    `<${name}record(?:\\s[^<>]{0,500})?>(?=\\s*<${field})|(</${field}>\\s*</${name}record\\s*>)`,
    'g',
  );
  const cuts = [0];
  for (const { index, 1: end = '' } of records.matchAll(edges)) {
    if (cuts.push(index + end.length) > MAX_PIECES * 2)
      throw new XmlTooLargeError(`it is not well-formed XML, and has more than ${MAX_PIECES} records`);
  }
  return cuts.map((cut, index) => records.slice(cut, cuts[index + 1]).trim()).filter(Boolean);
}

function isElement(text: string, name: string): boolean {
  try {
    return parseXml(text).name === name;
  } catch (error) {
    if (error instanceof XmlError) return false;
    throw error;
  }
}

/** A surrogate diagnostic, which keeps the positions of the records after it right. */
function placeholder(position: number, resources = ''): string {
  const { uri, message, details } = sruDiagnostic(
    1,
    `Record ${position} of a page is not well-formed XML, and ${resources ? 'a part of it ' : ''}was left out`,
  );
  const diagnostic =
    xml`<diagnostic><uri>${uri}</uri><message>${message}</message><details>${details}</details></diagnostic>`
      .source;
  return `<record><recordData>${diagnostic}${resources}</recordData></record>`;
}

/** Of a record that holds several resources, those that are well-formed. */
function soundResources(record: string): string {
  const pieces = record.split(
    new RegExp(`(?=<${NAME}Resource[\\s>])|(?<=</${NAME}Resource>)`),
    MAX_PIECES * 2,
  );
  return pieces.length > 3 ? pieces.filter((piece) => isElement(piece, 'Resource')).join('') : '';
}

/** The record as it is, repaired, or replaced by a diagnostic and what can be kept of it. */
function repairRecord(record: string, position: number): string {
  const repaired = repairCharacters(record);
  return isElement(repaired, 'record') ? repaired : placeholder(position, soundResources(repaired));
}

/** What stands around the records. If that cannot be repaired, only its counts are kept. */
function repairEnvelope(head: string, tail: string): [head: string, tail: string] {
  const repaired: [string, string] = [repairCharacters(head), repairCharacters(tail)];
  if (isElement(repaired.join(''), 'searchRetrieveResponse')) return repaired;
  const counts = (head + tail).matchAll(/[<:](numberOfRecords|nextRecordPosition)>\s*(\d{1,15})\s*</g);
  const kept = new Map([...counts].map(([, name, count]) => [name, `<${name}>${count}</${name}>`]));
  return [
    `<searchRetrieveResponse>${[...kept.values()].join('')}<records>`,
    '</records></searchRetrieveResponse>',
  ];
}

/** Repairs each record of a complete response by itself, and replaces those that cannot be repaired. */
export function repairResponse(response: string): string {
  const wrapper = new RegExp(`<(${NAME})records(?:\\s[^<>]{0,500})?>`).exec(response);
  const prefix = wrapper?.[1] ?? '';
  const from = wrapper ? wrapper.index + wrapper[0].length : 0;
  const to = response.lastIndexOf(`</${prefix}records>`);
  if (!wrapper || to < from) return repairCharacters(response);

  const records: string[] = [];
  let room = MAX_REPAIRED_LENGTH;
  for (const piece of piecesOf(response.slice(from, to), prefix)) {
    const position = records.length + 1;
    if (isElement(piece, 'record')) records.push(piece);
    // Stray text between records, or a doubled wrapper, is no record.
    else if (!piece.replace(WRAPPER_TAGS, '').includes('<')) continue;
    else records.push((room -= piece.length) >= 0 ? repairRecord(piece, position) : placeholder(position));
  }
  const [head, tail] = repairEnvelope(response.slice(0, from), response.slice(to));
  return head + records.join('') + tail;
}
