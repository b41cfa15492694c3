import { RequestFailure } from '../http/failure.js';
import { attribute, child, children, descendants, textOf, type XmlElement } from '../xml/read.js';
import { alignedLayers, type Fragment } from './hit-text.js';
import { safeLink } from './links.js';
import { LEX_VALUE_LINKS, LEX_VALUE_TEXTS } from './model.js';
import type { Annotations, Hit, LexEntry, LexValue } from './model.js';

export type MarkedText = Pick<Hit, 'text' | 'marks'>;

function append(line: MarkedText, { text, marked, kind }: Fragment): MarkedText {
  const start = line.text.length;
  line.text += text;
  if (marked && text) line.marks.push(kind ? [start, line.text.length, kind] : [start, line.text.length]);
  return line;
}

const joinFragments = (fragments: Fragment[]): MarkedText =>
  fragments.reduce(append, { text: '', marks: [] });

/** The Hits view. The text is kept exactly, white space included. */
export function readHitsView(result: XmlElement, read: MarkedText = { text: '', marks: [] }): MarkedText {
  for (const node of result.children) {
    if (typeof node === 'string') read.text += node;
    else if (node.name === 'Hit')
      append(read, { text: textOf(node), marked: true, kind: attribute(node, 'kind') });
    else readHitsView(node, read);
  }
  return read;
}

/** The legacy KWIC view, which some endpoints send without its `kwic` wrapper. */
export function readKwicView(view: XmlElement): MarkedText | undefined {
  const parts = children(child(view, 'kwic') ?? view).filter(({ name }) => name === 'c' || name === 'kw');
  if (parts.length === 0) return undefined;
  return joinFragments(parts.map((part) => ({ text: textOf(part), marked: part.name === 'kw' })));
}

/** Aligned, a view has a cell for each layer and segment, which must stay in proportion to what was sent. */
function requireDense({ segments, layers }: Annotations): void {
  const spans = layers.reduce((sum, layer) => sum + layer.spans.length, 0);
  if (segments.length * layers.length <= Math.max(4 * spans, 2000)) return;
  throw new RequestFailure('too-large', 'an Advanced view has far more segments and layers than spans');
}

export function readAdvancedView(advanced: XmlElement | undefined): Annotations | undefined {
  const wrapper = child(advanced, 'Segments');
  const elements = children(wrapper, 'Segment');
  const positions = new Map(elements.map((segment, index) => [attribute(segment, 'id'), index]));
  const segments: Annotations['segments'] = elements.map((segment) => [
    attribute(segment, 'start') ?? '0',
    attribute(segment, 'end') ?? '0',
  ]);
  const layers = descendants(advanced, 'Layer')
    .map((layer) => {
      const spans: Annotations['layers'][number]['spans'] = [];
      for (const span of children(layer, 'Span')) {
        const ref = attribute(span, 'ref');
        // A span whose segment was never declared gets a column of its own.
        const position = positions.get(ref) ?? segments.push(['0', '0']) - 1;
        positions.set(ref, position);
        spans.push(attribute(span, 'highlight') ? [position, textOf(span), true] : [position, textOf(span)]);
      }
      return { id: attribute(layer, 'id') ?? '', spans };
    })
    .filter(({ spans }) => spans.length > 0);
  // The schema puts `unit` on Segments, and the reference library on Advanced.
  const unit = attribute(wrapper, 'unit') ?? attribute(advanced, 'unit');
  const annotations: Annotations = { unit: unit === 'timestamp' ? unit : 'item', segments, layers };
  requireDense(annotations);
  return layers.length > 0 ? annotations : undefined;
}

function readLexValue(element: XmlElement): LexValue {
  const value: LexValue = { text: textOf(element) };
  for (const name of LEX_VALUE_TEXTS) value[name] = attribute(element, name);
  for (const name of LEX_VALUE_LINKS) value[name] = safeLink(attribute(element, name));
  return value;
}

export function readLexView(entry: XmlElement | undefined): LexEntry | undefined {
  const fields = children(entry, 'Field')
    .map((field) => ({
      type: attribute(field, 'type') ?? '',
      values: children(field, 'Value').map(readLexValue),
    }))
    .filter(({ type, values }) => type && values.length > 0);
  if (fields.length === 0) return undefined;
  return { language: attribute(entry, 'xml:lang'), langUri: safeLink(attribute(entry, 'langUri')), fields };
}

/** A line to show for a record that lacks the mandatory Hits view. */
export function standInText({ annotations, entry }: Partial<Hit>): MarkedText {
  const layers = annotations ? alignedLayers(annotations) : [];
  const lemmas = entry?.fields.find(({ type }) => type === 'lemma')?.values ?? [];
  const words =
    (layers.find(({ id }) => /(word|text|orth)$/i.test(id)) ?? layers[0])?.cells ??
    lemmas.map(({ text }) => ({ text, marked: true }));
  return joinFragments(
    words.flatMap((word, index) => (index ? [{ text: ' ', marked: false }, word] : [word])),
  );
}
