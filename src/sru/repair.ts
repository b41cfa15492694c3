import { decodeHTMLStrict } from 'entities/decode';
import { withoutForbiddenCharacters, xml } from '../xml/markup.js';
import { parseXml, XmlError, XmlTooLargeError } from '../xml/read.js';
import { sruDiagnostic } from './diagnostics.js';

// Mends endpoints' replies that are not well-formed. Never for SAML or metadata, where every byte counts.

export const REPAIRED = sruDiagnostic(1, "The endpoint's reply was not well-formed XML, and was repaired");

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

function isRecord(text: string): boolean {
  try {
    return parseXml(text).name === 'record';
  } catch (error) {
    if (error instanceof XmlError) return false;
    throw error;
  }
}

/** A surrogate diagnostic, which keeps the positions of the records after it right. */
function placeholder(position: number): string {
  const { uri, message, details } = sruDiagnostic(
    1,
    `Record ${position} of a page is not well-formed XML, and was left out`,
  );
  return xml`<record><recordData><diagnostic><uri>${uri}</uri><message>${message}</message><details>${details}</details></diagnostic></recordData></record>`
    .source;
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
    const sound = isRecord(piece) ? piece : undefined;
    const repaired = !sound && (room -= piece.length) >= 0 ? repairCharacters(piece) : '';
    if (sound ?? isRecord(repaired)) records.push(sound ?? repaired);
    // What has no tag at all is stray text between records.
    else if (piece.includes('<')) records.push(placeholder(records.length + 1));
  }
  return repairCharacters(response.slice(0, from)) + records.join('') + repairCharacters(response.slice(to));
}
