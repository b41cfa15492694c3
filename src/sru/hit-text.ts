import type { Annotations, Hit } from './model.js';

export interface Fragment {
  text: string;
  marked: boolean;
  kind?: string;
}

/** The text of a hit, cut at the edges of its marks. */
export function fragmentsOf({ text, marks }: Hit): Fragment[] {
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

/** The first marked stretch, with all that stands before and after it. */
export function keywordInContext({ text, marks }: Hit): { left: string; keyword: string; right: string } {
  const [start, end] = marks[0] ?? [text.length, text.length];
  return { left: text.slice(0, start), keyword: text.slice(start, end), right: text.slice(end) };
}

/** Each layer with one cell per segment, so that the layers line up as columns. */
export function alignedLayers({ segments, layers }: Annotations): { id: string; cells: Fragment[] }[] {
  return layers.map(({ id, spans }) => {
    const cells = segments.map((): Fragment => ({ text: '', marked: false }));
    for (const [segment, text, highlighted] of spans) cells[segment] = { text, marked: highlighted === true };
    return { id, cells };
  });
}
