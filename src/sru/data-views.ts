import { attribute, child, children, descendants, textOf, type XmlElement } from '../xml/read.js';
import { alignedLayers, appendFragment, joinFragments, type MarkedText } from './hit-text.js';
import { safeLink } from './links.js';
import { LEX_VALUE_LINKS, LEX_VALUE_TEXTS, type Hit, type LexEntry, type LexValue } from './model.js';

/** The Hits view, with its text exactly as it was sent. */
export function readHitsView(result: XmlElement, read: MarkedText = { text: '', marks: [] }): MarkedText {
  for (const node of result.children) {
    if (typeof node === 'string') read.text += node;
    else if (node.name === 'Hit')
      appendFragment(read, { text: textOf(node), marked: true, kind: attribute(node, 'kind') });
    else readHitsView(node, read);
  }
  return read;
}

/** The legacy KWIC view, which some endpoints send without its `kwic` wrapper, or as bare text. */
export function readKwicView(view: XmlElement): MarkedText {
  const holder = descendants(view, 'kw')[0]?.parent ?? child(view, 'kwic') ?? view;
  const parts = children(holder).filter(({ name }) => name === 'c' || name === 'kw');
  if (parts.length === 0) return readHitsView(view);
  return joinFragments(parts.map((part) => ({ text: textOf(part), marked: part.name === 'kw' })));
}

/** The text of a view that we do not know. Elements that touch, such as the fields of an entry, are kept apart. */
export function plainTextOf({ children }: XmlElement): string {
  return children
    .map((node, index) =>
      typeof node === 'string'
        ? node
        : (typeof children[index - 1] === 'object' ? '\n' : '') + plainTextOf(node),
    )
    .join('');
}

function readLexValue(element: XmlElement): LexValue {
  const value: LexValue = { text: textOf(element) };
  for (const name of LEX_VALUE_TEXTS) value[name] = attribute(element, name);
  for (const name of LEX_VALUE_LINKS) value[name] = safeLink(attribute(element, name));
  return value;
}

export function readLexView(view: XmlElement): LexEntry | undefined {
  const entry = descendants(view, 'Field')[0]?.parent;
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
