import { alignedLayers, keywordInContext } from '../sru/hit-text.js';
import { entryText } from '../sru/keyword-tags.js';
import type { Hit } from '../sru/model.js';
import { lazily, type LazyText } from '../streaming/lazy-text.js';

/** Calls `write` for every hit of an export. Each call starts again from the first hit. */
export type EachHit = (write: (hit: Hit) => LazyText) => LazyText;

export interface Cell {
  text: string;
  bold?: boolean;
  isNumber?: boolean;
}

// The columns are the Java backend's, which scripts rely on.
const KWIC_COLUMNS = ['PID', 'REFERENCE', 'LEFT CONTEXT', 'KEYWORD', 'RIGHT CONTEXT'];
/** `ENTRY` is ours. */
const ENTRY_COLUMNS = [...KWIC_COLUMNS, 'ENTRY'];
const LAYER_COLUMNS = ['PID', 'REFERENCE', 'LAYERID', 'SPANS'];

function rowsOf(hit: Hit): Cell[][] {
  const source = [{ text: hit.pid ?? '' }, { text: hit.ref ?? '' }];
  if (hit.annotations) {
    return alignedLayers(hit.annotations).map(({ id, cells }) => [
      ...source,
      { text: id },
      ...cells.map(({ text, marked }) => ({ text, bold: marked })),
    ]);
  }
  const { left, keyword, right } = keywordInContext(hit);
  return [
    [
      ...source,
      { text: left },
      { text: keyword, bold: true },
      { text: right },
      ...(hit.entry ? [{ text: entryText(hit.entry) }] : []),
    ],
  ];
}

const headingOf = (columns: string[]): Cell[] => columns.map((text) => ({ text, bold: true }));

/**
 * Writes one row per hit, or one per layer if the hit has layers. A heading row is written first, and again
 * wherever the kind of row changes.
 */
export function* tableText(hits: EachHit, writeRow: (row: Cell[]) => LazyText): Generator<LazyText> {
  let columns: string[] | undefined;
  yield hits((hit) => {
    const before = columns;
    columns = hit.annotations ? LAYER_COLUMNS : hit.entry ? ENTRY_COLUMNS : KWIC_COLUMNS;
    return lazily(columns === before ? rowsOf(hit) : [headingOf(columns), ...rowsOf(hit)], writeRow);
  });
  if (!columns) yield writeRow(headingOf(KWIC_COLUMNS));
}
