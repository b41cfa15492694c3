import type { Annotations, Hit } from './model.js';

export interface Fragment {
  text: string;
  marked: boolean;
  kind?: string;
}

export type MarkedText = Pick<Hit, 'text' | 'marks'>;

export function appendFragment(line: MarkedText, { text, marked, kind }: Fragment): MarkedText {
  const start = line.text.length;
  line.text += text;
  if (marked && text) line.marks.push(kind ? [start, line.text.length, kind] : [start, line.text.length]);
  return line;
}

export const joinFragments = (fragments: Fragment[]): MarkedText =>
  fragments.reduce(appendFragment, { text: '', marks: [] });

/** The text of a hit, cut at the edges of its marks. */
export function fragmentsOf({ text, marks }: MarkedText): Fragment[] {
  const fragments: Fragment[] = [];
  let position = 0;
  for (const [start, end, kind] of marks) {
    if (start > position) fragments.push({ text: text.slice(position, start), marked: false });
    fragments.push({ text: text.slice(start, end), marked: true, kind });
    position = end;
  }
  if (position < text.length) fragments.push({ text: text.slice(position), marked: false });
  return fragments;
}

/**
 * The first marked stretch, with all that stands before and after it. Many endpoints mark a phrase token by token,
 * so marks with only white space between them are one stretch, unless they are the fields of a lexical entry.
 */
export function keywordInContext({ text, marks }: Hit): { left: string; keyword: string; right: string } {
  const [start, firstEnd, firstKind] = marks[0] ?? [text.length, text.length];
  let end = firstEnd;
  for (const [from, to, kind] of marks.length > 1 && !firstKind ? marks.slice(1) : []) {
    if (kind || text.slice(end, from).trim()) break;
    end = to;
  }
  return { left: text.slice(0, start), keyword: text.slice(start, end), right: text.slice(end) };
}

export interface Cell extends Fragment {
  altValue?: string;
}

const joined = (first: string | undefined, second: string | undefined): string | undefined =>
  first && second ? `${first} ${second}` : first || second;

/** Each layer with one cell per segment, so that the layers line up as columns. Spans of one segment share its cell. */
export function alignedLayers({ segments, layers }: Annotations): { id: string; cells: Cell[] }[] {
  return layers.map(({ id, spans }) => {
    const cells = segments.map((): Cell => ({ text: '', marked: false }));
    for (const [segment, text, highlighted, altValue] of spans) {
      const cell = cells[segment];
      if (!cell) continue;
      cell.text = joined(cell.text, text) ?? '';
      cell.marked ||= highlighted === true;
      if (altValue) cell.altValue = joined(cell.altValue, altValue);
    }
    return { id, cells };
  });
}

/** A segment's offset as a number. A timestamp, `h:mm:ss.mmm`, becomes milliseconds. */
export function offsetOf(text: string): number {
  if (!text.includes(':')) return Number(text) || 0;
  return Math.round(text.split(':').reduce((seconds, part) => seconds * 60 + Number(part), 0) * 1000) || 0;
}
