import { alignedLayers } from './hit-text.js';
import type { Hit, Layer, LexEntry } from './model.js';

/** The type of a layer, such as `lemma`: as its resource declares it, or else by the end of its id. */
export function typeOfLayer(id: string, declared: Layer[]): string {
  return (
    declared.find(({ resultId }) => resultId === id)?.type ?? id.split(/[/#:]/).at(-1)?.toLowerCase() ?? ''
  );
}

/** The values of all of an entry's fields of one type. */
export const valuesIn = (entry: LexEntry | undefined, wanted: string): string[] =>
  entry?.fields.flatMap(({ type, values }) =>
    type === wanted ? values.map(({ text }) => text.trim()) : [],
  ) ?? [];

/**
 * The lemma and the part of speech of the keyword. Like the keyword, they cover the first run of marked tokens. A
 * dictionary entry's lemma is its headword, without variants.
 */
export function keywordTags(
  { annotations, entry }: Hit,
  declared: Layer[],
  aligned = annotations ? alignedLayers(annotations) : [],
): { lemma?: string; pos?: string } {
  const isMarked = (_segment: unknown, index: number): boolean =>
    aligned.some(({ cells }) => cells[index]?.marked);
  const marks = annotations?.segments.map(isMarked) ?? [];
  const first = marks.indexOf(true);
  const end = first < 0 ? first : [...marks, false].indexOf(false, first);
  const tagsOf = (type: string, ofEntry: string[]): string | undefined => {
    const cells = aligned.find(({ id }) => typeOfLayer(id, declared) === type)?.cells.slice(first, end);
    return (cells?.map(({ text }) => text) ?? ofEntry).filter(Boolean).join(' ') || undefined;
  };
  return {
    lemma: tagsOf('lemma', valuesIn(entry, 'lemma').slice(0, 1)),
    pos: tagsOf('pos', valuesIn(entry, 'pos')),
  };
}

/** All of an entry on one line, as in `lemma: radio | translation: Radio; Rundfunk`. */
export const entryText = ({ fields }: LexEntry): string =>
  fields
    .map(({ type, values }) => `${type}: ${values.map(({ text }) => text.trim()).join('; ')}`)
    .join(' | ');
