import { alignedLayers, keywordInContext } from '../../sru/hit-text.js';
import type { Hit } from '../../sru/model.js';

export interface Cell {
  text: string;
  bold?: boolean;
}

// The columns are the Java backend's, which scripts rely on.
const KWIC_COLUMNS = ['PID', 'REFERENCE', 'LEFT CONTEXT', 'KEYWORD', 'RIGHT CONTEXT'];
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
  return [[...source, { text: left }, { text: keyword, bold: true }, { text: right }]];
}

/** A row per hit, or per layer where a hit has layers. A heading stands wherever the kind of row changes. */
export function toTable(hits: Hit[]): Cell[][] {
  const columnsOf = (hit: Hit | undefined): string[] => (hit?.annotations ? LAYER_COLUMNS : KWIC_COLUMNS);
  const heading = (hit: Hit | undefined): Cell[] => columnsOf(hit).map((text) => ({ text, bold: true }));
  const rows = hits.flatMap((hit, index) =>
    index > 0 && columnsOf(hit) !== columnsOf(hits[index - 1]) ? [heading(hit), ...rowsOf(hit)] : rowsOf(hit),
  );
  return [heading(hits[0]), ...rows];
}
