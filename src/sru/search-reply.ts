import { RequestFailure } from '../http/failure.js';
import { child, children, childText, descendants, namespaceOf, parseXml, textOf } from '../xml/read.js';
import { XmlError, type XmlElement } from '../xml/read.js';
import {
  readAdvancedView,
  readHitsView,
  readKwicView,
  readLexView,
  standInText,
  type MarkedText,
} from './data-views.js';
import { readDiagnostic, sruDiagnostic } from './diagnostics.js';
import { MAX_DIAGNOSTICS, type Envelope } from './envelope.js';
import { safeLink } from './links.js';
import { VIEWS, type Diagnostic, type Hit, type SearchReply } from './model.js';

const AUTH_EXTENSION = 'info:srw/extension/2/auth-1.0';

// Every hit repeats its record's pid and link, so both their length and the hits are bounded.
const MAX_HITS = 5000;
const bounded = (value: string | undefined): string | undefined =>
  value && value.length <= 2000 ? value : undefined;

/** Views are told apart by MIME type, and unknown ones are passed over. */
function typeOf(view: XmlElement): string {
  const type = view.attributes.type ?? view.attributes['mime-type'] ?? '';
  if (type === VIEWS.hits) return VIEWS.hits;
  const plain = type.replace(/;.*/, '').trim().toLowerCase();
  return plain === 'kwic' ? VIEWS.kwic : plain;
}

/** A record should be one hit. Where a view comes again, as in some endpoints' fragments, a new hit begins. */
function readResource(resource: XmlElement): Hit[] {
  const hits: Partial<Hit>[] = [];
  const hitFor = (slot: keyof Hit, holder: XmlElement): Partial<Hit> => {
    let hit = hits.at(-1);
    if (!hit || hit[slot] !== undefined) hits.push((hit = {}));
    hit.pid = (bounded(holder.attributes.pid) ?? bounded(resource.attributes.pid))?.trim();
    hit.ref = safeLink(bounded(holder.attributes.ref)) ?? safeLink(bounded(resource.attributes.ref));
    return hit;
  };
  const addText = (holder: XmlElement, { text, marks }: MarkedText): void => {
    const hit = hitFor('text', holder);
    hit.text = text;
    hit.marks = marks;
  };

  function readViews(holder: XmlElement): void {
    const views = children(holder, 'DataView');
    // The KWIC view says again what a Hits view beside it says.
    const hasHitsView = views.some((view) => typeOf(view) === VIEWS.hits);
    for (const view of views) {
      const type = typeOf(view);
      if (type === VIEWS.hits) {
        for (const result of children(view, 'Result')) addText(holder, readHitsView(result));
      } else if (type === VIEWS.kwic && !hasHitsView) {
        const text = readKwicView(view);
        if (text) addText(holder, text);
      } else if (type === VIEWS.advanced) {
        const annotations = readAdvancedView(child(view, 'Advanced'));
        if (annotations) hitFor('annotations', holder).annotations = annotations;
      } else if (type === VIEWS.lex) {
        const entry = readLexView(child(view, 'Entry'));
        if (entry) hitFor('entry', holder).entry = entry;
      }
    }
  }

  readViews(resource);
  for (const fragment of children(resource, 'ResourceFragment')) readViews(fragment);
  for (const hit of hits) if (hit.text === undefined) Object.assign(hit, standInText(hit));
  return hits as Hit[];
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
    if (hits.length > MAX_HITS) throw new RequestFailure('too-large', `it has more than ${MAX_HITS} hits`);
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
