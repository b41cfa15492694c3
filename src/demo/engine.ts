import type { Hit, Mark, QueryType } from '../sru/model.js';
import { LAYERS, layerUri, type Corpus } from './corpora.js';

/** A condition on one word: the value that it must have in a layer or field. */
type Condition = [layer: string, value: string];

/**
 * Parses a word or phrase, a sequence of `[layer = "value"]`, or `field = value`. Returns undefined for any other
 * query.
 */
function parseQuery(query: string, type: QueryType): Condition[] | undefined {
  const text = query.trim().toLowerCase();
  if (type === 'fcs') {
    const segment = /\s*(?:\[\s*(\w+)\s*=\s*["']([^"']*)["']\s*\]|"([^"]*)")/gy;
    if (text.replace(segment, '')) return undefined;
    return [...text.matchAll(segment)].map(([, layer = 'word', value, bare]) => [
      layer === 'text' ? 'word' : layer,
      value ?? bare ?? '',
    ]);
  }
  const [, field, quoted, plain] =
    /^(?:(\w+)\s*(?:==?|\sis\s)\s*)?(?:"((?:[^"\\]|\\.)*)"|([^\s<>=/()"]+))$/.exec(text) ?? [];
  const term = quoted ?? plain;
  if (term === undefined || (field && type === 'cql')) return undefined;
  return type === 'lex' ? [[field ?? 'lemma', term]] : term.split(/\s+/).map((word) => ['word', word]);
}

/** A CQL query as alternatives, each of which is terms that must all occur in a line. AND binds tighter than OR here. */
export function parseAlternatives(query: string, type: QueryType): Condition[][][] | undefined {
  const split = (text: string, operator: string): string[] =>
    type === 'fcs' ? [text] : text.split(new RegExp(`\\s${operator}\\s(?=[^"]*(?:"[^"]*"[^"]*)*$)`, 'i'));
  const alternatives = split(query, 'or').map((all) =>
    split(all, 'and').map((term) => parseQuery(term, type)),
  );
  return alternatives.flat().includes(undefined) ? undefined : (alternatives as Condition[][][]);
}

function searchEntry(line: string, conditions: Condition[]): Hit[] {
  const [lemma = '', pos = '', definition = '', translation = ''] = line.split('|');
  const fields = new Map(Object.entries({ lemma, pos, definition, translation }));
  if (
    !conditions.every(
      ([field, value]) => fields.get(field === 'word' ? 'lemma' : field)?.toLowerCase() === value,
    )
  )
    return [];
  const vocabulary = (type: string): object =>
    type === 'pos' ? { vocabRef: 'https://universaldependencies.org/u/pos/' } : {};
  const entry = {
    language: 'eng',
    fields: [...fields].map(([type, text]) => ({ type, values: [{ text, ...vocabulary(type) }] })),
  };
  return [{ text: `${lemma}: ${definition}`, marks: [[0, lemma.length, 'lex-lemma']], entry }];
}

function searchSentence(line: string, tagged: boolean, conditions: Condition[]): Hit[] {
  const tags = tagged ? line.split(' ').map((word) => word.split('/')) : [];
  const text = tagged ? tags.map(([form]) => form).join(' ') : line;
  const words = [...text.matchAll(/[\p{L}\p{N}]+/gu)].map(({ 0: form, index: start }, position) => ({
    start,
    end: start + form.length,
    values: tags[position] ?? [form],
  }));
  return words.flatMap(({ start }, first) => {
    const fits = conditions.every(
      ([layer, value], offset) =>
        words[first + offset]?.values[LAYERS.findIndex((name) => name === layer)]?.toLowerCase() === value,
    );
    if (!fits) return [];
    const last = first + conditions.length - 1;
    const hit: Hit = { text, marks: [[start, words[last]?.end ?? start] satisfies Mark] };
    if (!tagged) return hit;
    hit.annotations = {
      unit: 'item',
      segments: words.map((word) => [String(word.start + 1), String(word.end)]),
      layers: LAYERS.map((name, layer) => ({
        id: layerUri(name),
        spans: words.map(({ values }, index) => [
          index,
          values[layer] ?? '',
          index >= first && index <= last ? true : undefined,
        ]),
      })),
    };
    return hit;
  });
}

export function searchCorpus({ lines, layers, lexFields }: Corpus, alternatives: Condition[][][]): Hit[] {
  const hitsIn = (line: string, term: Condition[]): Hit[] =>
    lexFields.length > 0 ? searchEntry(line, term) : searchSentence(line, layers.length > 0, term);
  return lines.flatMap((line) =>
    alternatives.flatMap((terms) => {
      const found = terms.map((term) => hitsIn(line, term));
      return found.every(({ length }) => length > 0) ? (found[0] ?? []) : [];
    }),
  );
}
