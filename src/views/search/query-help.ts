import type { Resource } from '../../catalogue/model.js';
import { parseQuery } from '../../query/parse.js';
import { phraseToCql } from '../../query/phrase.js';
import { QuerySyntaxError } from '../../query/scanner.js';
import type { SearchRequest } from '../../search/model.js';
import type { QueryType } from '../../sru/model.js';
import { alert } from '../components/notice.js';
import { plural } from '../components/text.js';
import { html, type Markup } from '../html.js';

/** The ways in which the page can read what was typed. `boolean` is CQL that is sent as it is. */
export const READINGS = {
  cql: 'Word or phrase',
  boolean: 'Words with AND, OR (CQL)',
  fcs: 'Advanced (FCS-QL)',
  lex: 'Lexical (LexCQL)',
};
export type Reading = keyof typeof READINGS;

export const queryTypeOf = (reading: Reading): QueryType => (reading === 'boolean' ? 'cql' : reading);

export function readingOf({ query, sentQuery, queryType }: SearchRequest): Reading {
  return queryType === 'cql' && sentQuery === query && phraseToCql(query) !== query.trim()
    ? 'boolean'
    : queryType;
}

/** Sends the form again, and has the query go out in this reading without another check. */
const sendAs = (reading: Reading, label: string): Markup =>
  html`<button name="sendAs" value="${reading}">${label}</button>`;

/** Sends the form again, and has the query checked in this reading. */
const readAs = (reading: Reading): Markup =>
  html`<button class="primary" name="readAs" value="${reading}">Search as “${READINGS[reading]}”</button>`;

/** The reading that a query's own look suggests, if it is not a plain phrase. */
function likelierReading(query: string): Reading | undefined {
  if (/\[\s*[!(\s]*[\w:-]+\s*!?=/.test(query.slice(0, 1000))) return 'fcs';
  const parsed = parseQuery(query, 'cql');
  const fields = parsed instanceof QuerySyntaxError ? undefined : parsed.fields;
  // A single quoted word is valid in both languages, and has no fields in CQL.
  if (fields?.length !== 0 && /["[]/.test(query) && !(parseQuery(query, 'fcs') instanceof QuerySyntaxError))
    return 'fcs';
  if (query.includes('=') && fields?.some((field) => /^(lemma|pos|definition|translation)$/i.test(field)))
    return 'lex';
  // In lower case these are ordinary words, as in "cats and dogs". After a quote they are sent as CQL anyway.
  return /[\s)](AND|OR|NOT)[\s(]/.test(query) &&
    phraseToCql(query) !== query.trim() &&
    !/^\s*\p{Quotation_Mark}/u.test(query)
    ? 'boolean'
    : undefined;
}

/** Above the results of a phrase that could also be read as words with operators: what was searched, and the other way. */
export function otherReadingNotice(request: SearchRequest): Markup | undefined {
  const { query, sentQuery } = request;
  if (readingOf(request) !== 'cql' || sentQuery === query.trim() || !/[\s)](and|or|not)[\s(]/i.test(query))
    return;
  return html`
    <div class="notice warning">
      <p>This was searched as the phrase <code>${sentQuery}</code>: these very words, in this order.</p>
      <p class="actions">${readAs('boolean')}</p>
    </div>
  `;
}

function syntaxNotice(query: string, { message, position }: QuerySyntaxError, reading: Reading): Markup {
  const before = query.slice(0, position);
  const [wrong = ' '] = query.slice(position);
  const likelier = likelierReading(query);
  // CQL and LexCQL share a grammar, so the error would be the same in the other.
  const mayHelp = likelier && (likelier === 'fcs') !== (reading === 'fcs');
  const place = position >= query.length ? 'at its end' : `at character ${Array.from(before).length + 1}`;
  const explanation = html`
    <p>The query has an error ${place}. ${message}</p>
    <pre dir="ltr">${before}<mark>${wrong}</mark>${query.slice(position + wrong.length)}</pre>
  `;
  return alert('problem', explanation, [mayHelp && readAs(likelier), sendAs(reading, 'Send it anyway')]);
}

/** Names of the text itself, which every resource has. */
const TEXT_LAYERS = ['text', 'word', 'token'];
const MAX_FIELDS = 20;
const MAX_OFFERED = 40;

function lacks({ layers, lexFields }: Resource, field: string, reading: Reading): boolean {
  if (reading === 'lex')
    return (
      field !== 'lang' &&
      !field.includes('.') &&
      !lexFields.some(({ type }) => type.toLowerCase() === field.toLowerCase())
    );
  const [type = '', qualifier] = field.split(':').reverse();
  if (!qualifier && TEXT_LAYERS.includes(type)) return false;
  return !layers.some((layer) => layer.type === type && (!qualifier || layer.qualifier === qualifier));
}

function offered(resources: Resource[], reading: Reading): string {
  const names = resources.flatMap(({ layers, lexFields }) =>
    reading === 'lex'
      ? lexFields.map(({ type }) => type)
      : layers.map(({ type, qualifier }) => (qualifier ? `${qualifier}:${type}` : type)),
  );
  const all = [...new Set(reading === 'lex' ? names : ['word', ...names])];
  return all.length > 0
    ? `They have: ${all.slice(0, MAX_OFFERED).join(', ')}${all.length > MAX_OFFERED ? ' and more' : ''}.`
    : 'They list none.';
}

/** For each layer or lexical field of the query that some of the resources do not list: how many those are. */
function missingFields(
  query: string,
  reading: Reading,
  resources: Resource[],
): { sentence: string; isEverywhere: boolean }[] {
  const parsed = reading === 'fcs' || reading === 'lex' ? parseQuery(query, reading) : undefined;
  if (!parsed || parsed instanceof QuerySyntaxError) return [];
  return parsed.fields.slice(0, MAX_FIELDS).flatMap((field) => {
    const count = resources.filter((resource) => lacks(resource, field, reading)).length;
    const what = `${reading === 'lex' ? 'field' : 'layer'} "${field}"`;
    const isEverywhere = count === resources.length;
    const sentence = isEverywhere
      ? `None of the chosen resources lists the ${what}. ${offered(resources, reading)}`
      : `The ${what} is missing in ${count} of the ${plural(resources.length, 'resource')}, which may then find nothing.`;
    return count > 0 ? { sentence, isEverywhere } : [];
  });
}

export function missingFieldNotes(query: string, reading: Reading, resources: Resource[]): string[] {
  return missingFields(query, reading, resources).map(({ sentence }) => sentence);
}

/** A quotation that goes on as prose, as in `"Hello," she said`: no operator or relation of CQL follows it. */
const QUOTATION_IN_PROSE =
  /^"(?:[^"\\]|\\.)*"\s*(?![\s=<>()/]|$|(?:and|or|not|prox|sortby|adj|all|any|exact|within|encloses)(?![^\s("/]))/is;

/** A reason to ask the user before the query goes to these resources, with the buttons to go on. */
export function objectionTo(query: string, reading: Reading, resources: Resource[]): Markup | undefined {
  const likelier = reading === 'cql' && likelierReading(query);
  if (likelier) {
    const text = html`This looks like a query of the type “${READINGS[likelier]}”. As a phrase, it finds only these
      very characters.`;
    return alert('warning', text, [readAs(likelier), sendAs('cql', 'Search as a phrase')]);
  }
  const sent = reading === 'cql' ? phraseToCql(query) : query;
  if (reading === 'cql' && QUOTATION_IN_PROSE.test(sent)) {
    const text = html`A query that begins with a quote is read as CQL. To search for these words as a phrase, leave
      the quotes out.`;
    return alert('warning', text, sendAs(reading, 'Send it anyway'));
  }
  const parsed = parseQuery(sent, queryTypeOf(reading));
  if (parsed instanceof QuerySyntaxError) return syntaxNotice(sent, parsed, reading);
  const missing = missingFields(query, reading, resources).find(({ isEverywhere }) => isEverywhere);
  return missing && alert('warning', missing.sentence, sendAs(reading, 'Send it anyway'));
}
