import { RequestFailure } from '../http/failure.js';
import {
  attribute,
  child,
  children,
  childText,
  descendants,
  namespaceOf,
  parseXml,
  textOf,
} from '../xml/read.js';
import { XmlError, type XmlElement } from '../xml/read.js';
import { readAdvancedView, readHitsView, readKwicView, readLexView, standInText } from './data-views.js';
import { readDiagnostic, sruDiagnostic } from './diagnostics.js';
import { MAX_DIAGNOSTICS, type Envelope } from './envelope.js';
import { safeLink } from './links.js';
import { VIEWS, type Diagnostic, type Hit, type SearchReply } from './model.js';

const AUTH_EXTENSION = 'info:srw/extension/2/auth-1.0';

/** What one data view adds to hits. Views are told apart by MIME type, and unknown ones add nothing. */
function readView(view: XmlElement): Partial<Hit>[] {
  const type = attribute(view, 'type') ?? attribute(view, 'mime-type') ?? '';
  switch (type.toLowerCase().replace(/\s*;.*/, '')) {
    case VIEWS.hits:
      return children(view, 'Result').map(readHitsView);
    case VIEWS.kwic:
    case 'kwic':
      return [readKwicView(view)].filter((text) => text !== undefined);
    case VIEWS.advanced:
      return children(view, 'Advanced').flatMap((element) => {
        const annotations = readAdvancedView(element);
        return annotations ? [{ annotations }] : [];
      });
    case VIEWS.lex:
      return children(view, 'Entry').flatMap((element) => {
        const entry = readLexView(element);
        return entry ? [{ entry }] : [];
      });
    default:
      return [];
  }
}

/** A record should be one hit, but some endpoints put each of several in a fragment of its own. */
function readResource(resource: XmlElement): Hit[] {
  const hits: Partial<Hit>[] = [];
  for (const holder of [resource, ...children(resource, 'ResourceFragment')]) {
    const pid = attribute(holder, 'pid') ?? attribute(resource, 'pid');
    const ref = safeLink(attribute(holder, 'ref')) ?? safeLink(attribute(resource, 'ref'));
    let views = children(holder, 'DataView');
    // The KWIC view says again what a Hits view beside it says.
    if (views.length > 1 && views.some((view) => attribute(view, 'type') === VIEWS.hits)) {
      views = views.filter((view) => !attribute(view, 'type')?.includes('kwic'));
    }
    for (const part of views.flatMap(readView)) {
      const last = hits.at(-1);
      if (last && !Object.keys(part).some((key) => key in last)) Object.assign(last, { pid, ref }, part);
      else hits.push({ pid, ref, ...part });
    }
  }
  return hits.map((hit) => (hit.text === undefined ? Object.assign(hit, standInText(hit)) : hit) as Hit);
}

/** The hits of a record, or the diagnostic that stands in its place. */
function readRecord(record: XmlElement): Hit[] | Diagnostic {
  const data = child(record, 'recordData');
  let [content] = children(data);
  try {
    content ??= parseXml(textOf(data));
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    return sruDiagnostic(1, `A record sent as text cannot be read: ${error.message}`);
  }
  const diagnostic = content.name === 'diagnostics' ? child(content, 'diagnostic') : content;
  if (diagnostic?.name === 'diagnostic') return readDiagnostic(diagnostic);
  if (content.name !== 'Resource' || namespaceOf(content)?.includes('clarin.eu/fcs') === false) {
    const schema = (childText(record, 'recordSchema') ?? 'none').slice(0, 200);
    return sruDiagnostic(
      67,
      `A record is <${content.name.slice(0, 60)}> (schema ${schema}), not an FCS resource`,
    );
  }
  const hits = readResource(content);
  return hits.length > 0 ? hits : sruDiagnostic(67, 'A record has no Hits, KWIC, Advanced or Lex data view');
}

function count(root: XmlElement, name: string): number | undefined {
  const value = Number.parseInt(childText(root, name) ?? '');
  return Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}

/** Keeps each diagnostic once, up to a bound. */
export function distinctDiagnostics(diagnostics: Diagnostic[]): Diagnostic[] {
  if (diagnostics.length === 0) return diagnostics;
  // Read back from JSON, a string no longer holds the whole reply that it was cut from in memory.
  const texts = [...new Set(diagnostics.map((diagnostic) => JSON.stringify(diagnostic)))];
  return texts.slice(0, MAX_DIAGNOSTICS).map((text) => JSON.parse(text) as Diagnostic);
}

export function readSearchReply({ root, diagnostics, remarks }: Envelope): SearchReply {
  const isSearch = root.name === 'searchRetrieveResponse';
  if (!isSearch && diagnostics.length === 0) {
    throw new RequestFailure('bad-reply', `the endpoint answered a search with <${root.name}>`);
  }
  const holders = isSearch ? [root, ...children(root, 'records')] : [];
  const records = holders.flatMap((holder) => children(holder, 'record'));
  const hits: Hit[] = [];
  const problems = [...diagnostics, ...remarks];
  for (const record of records) {
    const content = readRecord(record);
    if (!Array.isArray(content)) problems.push(content);
    else for (const hit of content) hits.push(hit);
  }
  const token = descendants(child(root, 'extraResponseData'), 'authenticationToken').find(
    (element) => namespaceOf(element)?.replace(/\/$/, '') === AUTH_EXTENSION,
  );
  return {
    hits,
    recordCount: records.length,
    total: count(root, 'numberOfRecords'),
    nextPosition: count(root, 'nextRecordPosition'),
    diagnostics: distinctDiagnostics(problems),
    authenticationToken: textOf(token).trim() || undefined,
  };
}
