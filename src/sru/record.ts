import { UpstreamError } from '../errors.js';
import {
  child,
  children,
  childText,
  descendants,
  namespaceOf,
  parseXml,
  textOf,
  XmlError,
  type XmlElement,
} from '../xml/read.js';
import { readAdvancedView, SparseViewError } from './advanced-view.js';
import { plainTextOf, readHitsView, readKwicView, readLexView } from './data-views.js';
import { readDiagnostic, REPAIRED, sruDiagnostic } from './diagnostics.js';
import type { MarkedText } from './hit-text.js';
import { safeLink } from './links.js';
import { VIEWS, type Diagnostic, type Hit } from './model.js';
import { repairCharacters } from './repair.js';
import type { Remark } from './remarks.js';

/** What the records of one reply have given so far. */
export interface Collected {
  /** One that had no text of its own still lacks `text` and `marks`. */
  hits: Partial<Hit>[];
  problems: Diagnostic[];
  remarks: Set<Remark>;
}

function leaveOut({ problems, remarks }: Collected, why: Diagnostic): void {
  problems.push(why);
  remarks.add('unreadable-record');
}

const MAX_HITS = 5000;
/** Every hit repeats its record's pid. */
const MAX_PID_LENGTH = 2000;

type Source = Pick<Hit, 'pid' | 'ref'>;

const VIEW_BY_CONTENT: [element: string, type: string][] = [
  ['Layer', VIEWS.advanced],
  ['Field', VIEWS.lex],
  ['kw', VIEWS.kwic],
  ['Result', VIEWS.hits],
  ['Hit', VIEWS.hits],
];
/** Their text is no part of the corpus. */
const NO_TEXT = /cmdi|kml|^(image|audio|video)\//;

/** Views are told apart by MIME type, or by their content where that is missing. */
function typeOf(view: XmlElement): string {
  const type = view.attributes.type ?? view.attributes['mime-type'] ?? '';
  if (type === VIEWS.hits) return VIEWS.hits;
  const plain = type.replace(/;.*/, '').trim().toLowerCase();
  if (plain === 'kwic') return VIEWS.kwic;
  if (plain.includes('/')) return plain;
  return VIEW_BY_CONTENT.find(([name]) => descendants(view, name).length > 0)?.[1] ?? plain;
}

/** The innermost of a wrapper that may be doubled. */
function unwrapped(elements: XmlElement[]): XmlElement[] {
  const isDoubled = (element: XmlElement): boolean => child(element, element.name) !== undefined;
  if (!elements.some(isDoubled)) return elements;
  return elements.flatMap((element) =>
    isDoubled(element) ? unwrapped(children(element, element.name)) : element,
  );
}

/** A resource should be one hit. Where a view comes again, as in some endpoints' fragments, a new hit begins. */
function readResource(resource: XmlElement, collected: Collected): void {
  const { hits, problems } = collected;
  const first = hits.length;
  let other: { view: XmlElement; source: Source } | undefined;

  function hitFor(slot: keyof Hit, source: Source): Partial<Hit> {
    let hit = hits.length > first ? hits.at(-1) : undefined;
    if (!hit || hit[slot] !== undefined) hits.push((hit = {}));
    if (hits.length > MAX_HITS) throw new UpstreamError('too-large', `it has more than ${MAX_HITS} hits`);
    hit.pid = source.pid;
    hit.ref = source.ref;
    return hit;
  }

  function addText(source: Source, { text, marks }: MarkedText): void {
    const hit = hitFor('text', source);
    hit.text = text;
    hit.marks = marks;
  }

  function addAnnotations(source: Source, view: XmlElement): void {
    try {
      const annotations = readAdvancedView(view);
      if (annotations) hitFor('annotations', source).annotations = annotations;
    } catch (error) {
      if (!(error instanceof SparseViewError)) throw error;
      problems.push(sruDiagnostic(70, error.message));
    }
  }

  function readViews(holder: XmlElement, outer: Source): void {
    const { pid, ref } = holder.attributes;
    const source = {
      pid: (pid && pid.length <= MAX_PID_LENGTH && pid.trim()) || outer.pid,
      ref: safeLink(ref) ?? outer.ref,
    };
    const views = unwrapped(children(holder, 'DataView'));
    // The KWIC view says again what a Hits view beside it says.
    const hasHitsView = views.some((view) => typeOf(view) === VIEWS.hits);
    for (const view of views) {
      const type = typeOf(view);
      if (type === VIEWS.advanced) addAnnotations(source, view);
      else if (type === VIEWS.lex) {
        const entry = readLexView(view);
        if (entry) hitFor('entry', source).entry = entry;
      } else if (type === VIEWS.hits || (type === VIEWS.kwic && !hasHitsView)) {
        const results = descendants(view, 'Result');
        for (const result of results) addText(source, readHitsView(result));
        if (results.length === 0 && textOf(view).trim()) addText(source, readKwicView(view));
      } else if (!other && !NO_TEXT.test(type) && textOf(view).trim()) other = { view, source };
    }
    for (const inner of children(holder))
      if (inner.name === 'ResourceFragment' || inner.name === 'Resource') readViews(inner, source);
  }

  readViews(resource, {});
  if (hits.length === first && other) addText(other.source, { text: plainTextOf(other.view), marks: [] });
  if (hits.length === first) leaveOut(collected, sruDiagnostic(67, 'A record has no data view with text'));
}

/** A record that was sent as text may hold several resources, as one in XML may. */
function parseEscaped(text: string, { problems }: Collected): XmlElement[] {
  const wrapped = `<recordData>${text.replace(/^\s*<\?xml\s[^>]*>/, '')}</recordData>`;
  try {
    return children(parseXml(wrapped));
  } catch (error) {
    const repaired = repairCharacters(wrapped);
    if (repaired === wrapped) throw error;
    const elements = children(parseXml(repaired));
    problems.push(REPAIRED);
    return elements;
  }
}

function contentsOf(record: XmlElement, collected: Collected): XmlElement[] {
  const contents: XmlElement[] = [];
  for (const data of unwrapped(descendants(record, 'recordData'))) {
    const elements = children(data);
    for (const element of elements.length > 0 ? elements : parseEscaped(textOf(data), collected))
      contents.push(element);
  }
  return contents;
}

/** Adds a record's hits, or the diagnostic that stands in their place. Gives how many of either it held. */
export function readRecord(record: XmlElement, collected: Collected): number {
  const { problems } = collected;
  let contents: XmlElement[];
  try {
    contents = contentsOf(record, collected);
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    leaveOut(collected, sruDiagnostic(1, `A record sent as text cannot be read: ${error.message}`));
    return 0;
  }
  if (contents.length === 0)
    leaveOut(collected, sruDiagnostic(1, 'A record cannot be read: it holds no element'));
  for (const content of contents) {
    if (content.name === 'Resource' && namespaceOf(content)?.includes('clarin.eu/fcs') !== false) {
      readResource(content, collected);
      continue;
    }
    const [diagnostic] =
      content.name === 'diagnostic'
        ? [content]
        : content.name === 'diagnostics'
          ? children(content, 'diagnostic')
          : [];
    const schema = (childText(record, 'recordSchema') ?? 'none').slice(0, 200);
    if (diagnostic) problems.push(readDiagnostic(diagnostic));
    else
      leaveOut(
        collected,
        sruDiagnostic(
          67,
          `A record is <${content.name.slice(0, 60)}> (schema ${schema}), not an FCS resource`,
        ),
      );
  }
  return contents.length;
}

/** The records of a search reply, also under a doubled wrapper or none. */
export function recordsIn(parent: XmlElement): XmlElement[] {
  return unwrapped(
    children(parent, 'record').concat(...children(parent, 'records').slice(0, MAX_HITS).map(recordsIn)),
  );
}
