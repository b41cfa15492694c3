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
const tooManyHits = (): RequestFailure =>
  new RequestFailure('too-large', `it has more than ${MAX_HITS} hits`);
const bounded = (value: string | undefined): string | undefined =>
  value && value.length <= 2000 ? value : undefined;

type Source = Pick<Hit, 'pid' | 'ref'>;

const sourceOf = ({ attributes }: XmlElement): Source => ({
  pid: bounded(attributes.pid)?.trim(),
  ref: safeLink(bounded(attributes.ref)),
});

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
  const hitFor = (slot: keyof Hit, source: Source): Partial<Hit> => {
    let hit = hits.at(-1);
    if (!hit || hit[slot] !== undefined) hits.push((hit = {}));
    if (hits.length > MAX_HITS) throw tooManyHits();
    hit.pid = source.pid;
    hit.ref = source.ref;
    return hit;
  };
  const addText = (source: Source, { text, marks }: MarkedText): void => {
    const hit = hitFor('text', source);
    hit.text = text;
    hit.marks = marks;
  };

  const outer = sourceOf(resource);

  function readViews(holder: XmlElement): void {
    const own = holder === resource ? outer : sourceOf(holder);
    const source = { pid: own.pid ?? outer.pid, ref: own.ref ?? outer.ref };
    const views = children(holder, 'DataView');
    // The KWIC view says again what a Hits view beside it says.
    const hasHitsView = views.some((view) => typeOf(view) === VIEWS.hits);
    for (const view of views) {
      const type = typeOf(view);
      if (type === VIEWS.hits) {
        for (const result of children(view, 'Result')) addText(source, readHitsView(result));
      } else if (type === VIEWS.kwic && !hasHitsView) {
        const text = readKwicView(view);
        if (text) addText(source, text);
      } else if (type === VIEWS.advanced) {
        const annotations = readAdvancedView(child(view, 'Advanced'));
        if (annotations) hitFor('annotations', source).annotations = annotations;
      } else if (type === VIEWS.lex) {
        const entry = readLexView(child(view, 'Entry'));
        if (entry) hitFor('entry', source).entry = entry;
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

/** Records past `maxRecords` are left for the next page. */
export function readSearchReply(
  { root, diagnostics, remarks }: Envelope,
  maxRecords = Infinity,
): SearchReply {
  const isSearch = root.name === 'searchRetrieveResponse';
  if (!isSearch && diagnostics.length === 0) {
    throw new RequestFailure('bad-reply', `the endpoint answered a search with <${root.name}>`);
  }
  const holders = isSearch ? [root, ...children(root, 'records')] : [];
  const sent = holders.flatMap((holder) => children(holder, 'record'));
  const isCut = sent.length > maxRecords;
  const records = isCut ? sent.slice(0, maxRecords) : sent;
  const hits: Hit[] = [];
  const problems = [...diagnostics, ...remarks];
  if (isCut) {
    const why = `The endpoint sent more records than were asked for. Only ${maxRecords} of a page are kept`;
    problems.unshift(sruDiagnostic(59, why));
  }
  for (const record of records) {
    const content = readRecord(record);
    if (!Array.isArray(content)) problems.push(content);
    else for (const hit of content) hits.push(hit);
    if (hits.length > MAX_HITS) throw tooManyHits();
  }
  const token = descendants(child(root, 'extraResponseData'), 'authenticationToken').find(
    (element) => namespaceOf(element)?.replace(/\/$/, '') === AUTH_EXTENSION,
  );
  return {
    hits,
    recordCount: records.length,
    total: isCut
      ? Math.max(count(root, 'numberOfRecords') ?? 0, sent.length)
      : count(root, 'numberOfRecords'),
    nextPosition: isCut ? undefined : count(root, 'nextRecordPosition'),
    diagnostics: distinctDiagnostics(problems),
    authenticationToken: textOf(token).trim() || undefined,
  };
}
