import { attribute, children, descendants, textOf, type XmlElement } from '../xml/read.js';
import { offsetOf } from './hit-text.js';
import { safeLink } from './links.js';
import type { Annotations } from './model.js';
import { withStretchesCut, type PlacedSpan } from './stretches.js';
import { tidyText } from './tidy-text.js';

// Only the order of each layer's spans can be trusted. Segments may be declared in any order, once for each
// layer, twice, with wrong offsets or not at all. So the columns are worked out from the layers.

type Segment = Annotations['segments'][number];

interface Column {
  segment: Segment;
  start: number;
  end: number;
  /** Where its segment was declared. */
  declaredAt: number;
}

type Span = PlacedSpan<Column> & { element: XmlElement };

export class SparseViewError extends Error {}

/** Aligned, a view has a cell for each layer and column, which must stay in proportion to what was sent. */
function requireDense(columns: number, layers: unknown[][]): void {
  if (columns * layers.length <= Math.max(4 * layers.flat().length, 2000)) return;
  throw new SparseViewError('An Advanced view has far more segments and layers than spans, and was left out');
}

const offsetsOf = ({ segment: [start, end] }: Column): string => `${start} ${end}`;

/** By id. An id has several columns if it is declared again with other offsets. */
function declaredColumns(advanced: XmlElement): Map<string, Column[]> {
  const columns = new Map<string, Column[]>();
  for (const [declaredAt, element] of descendants(advanced, 'Segment').entries()) {
    const id = attribute(element, 'id') ?? '';
    const segment: Segment = [attribute(element, 'start') ?? '0', attribute(element, 'end') ?? '0'];
    const ref = safeLink(attribute(element, 'ref'));
    if (ref) segment.push(ref);
    const column = { segment, start: offsetOf(segment[0]), end: offsetOf(segment[1]), declaredAt };
    const earlier = columns.get(id);
    if (!earlier) columns.set(id, [column]);
    else if (offsetsOf(earlier[0] as Column) !== offsetsOf(column)) earlier.push(column);
  }
  return columns;
}

/** The column of each span. Spans without a reference line up by their place in the layer. */
function columnsOfSpans(declared: Map<string, Column[]>, layers: string[][]): Column[][] {
  return layers.map((refs) => {
    const visits = new Map<string, number>();
    return refs.map((given, index) => {
      const ref = given || ` ${index}`;
      const columns = declared.get(ref) ?? [
        { segment: ['0', '0'], start: Infinity, end: Infinity, declaredAt: Infinity },
      ];
      const visit = (visits.get(ref) ?? -1) + (ref === refs[index - 1] ? 0 : 1);
      declared.set(ref, columns);
      visits.set(ref, visit);
      return columns[Math.min(visit, columns.length - 1)] as Column;
    });
  });
}

/**
 * Segments with the same offsets are one column, as long as some layer has just one of them: `zum` over `zu der`.
 * Offsets that a layer comes back to, or that are all zero, say nothing.
 */
function mergeTwins(layers: Column[][]): Column[][] {
  const all = new Set(layers.flat());
  if (new Set([...all].map(offsetsOf)).size === all.size) return layers;
  const [single, wrong] = [new Set<string>(), new Set(['0 0'])];
  for (const layer of layers) {
    const offsets = [...new Set(layer)].map(offsetsOf);
    const seen = new Set<string>();
    for (const [index, own] of offsets.entries()) {
      if (own !== offsets[index - 1]) (seen.has(own) ? wrong : seen).add(own);
      if (own !== offsets[index - 1] && own !== offsets[index + 1]) single.add(own);
    }
  }
  const twins = new Map<string, Column>();
  return layers.map((layer) =>
    layer.map((column) => {
      const offsets = offsetsOf(column);
      if (wrong.has(offsets) || !single.has(offsets)) return column;
      const twin = twins.get(offsets) ?? column;
      if (column.segment[2]) twin.segment[2] ??= column.segment[2];
      twins.set(offsets, twin);
      return twin;
    }),
  );
}

const isBefore = (a: Column, b: Column): boolean =>
  a.start === b.start ? a.declaredAt <= b.declaredAt : a.start < b.start;

/** Adds a layer's own columns between their neighbours. Offsets decide only where the layers leave a choice. */
function mergeOrders(order: Column[], layer: Column[]): Column[] {
  const places = new Map(order.map((column, place) => [column, place]));
  const merged: Column[] = [];
  let next = 0;
  let own: Column[] = [];
  const fillUpTo = (limit: number): void => {
    for (const column of own) {
      while (next < limit && isBefore(order[next] as Column, column)) merged.push(order[next++] as Column);
      merged.push(column);
    }
    own = [];
    while (next <= limit && next < order.length) merged.push(order[next++] as Column);
  };
  for (const column of new Set(layer)) {
    const place = places.get(column);
    if (place === undefined) own.push(column);
    else fillUpTo(place);
  }
  fillUpTo(order.length);
  return merged;
}

function readSpan(
  { element: span, text: sent, isMarked }: Span,
  position: number,
): Annotations['layers'][number]['spans'][number] {
  const [text, highlighted, altValue] = [tidyText(sent), isMarked, attribute(span, 'alt-value')];
  if (altValue) return [position, text, highlighted, altValue];
  return highlighted ? [position, text, true] : [position, text];
}

/** Takes the element `Advanced`, or any around it. */
export function readAdvancedView(view: XmlElement): Annotations | undefined {
  const layers = descendants(view, 'Layer')
    .map((layer) => ({ id: attribute(layer, 'id') ?? '', spans: children(layer, 'Span') }))
    .filter(({ spans }) => spans.length > 0);
  if (layers.length === 0) return undefined;
  const refs = layers.map(({ spans }) => spans.map((span) => attribute(span, 'ref') ?? ''));
  const declared = mergeTwins(columnsOfSpans(declaredColumns(view), refs));
  const placed = withStretchesCut(
    layers.map(({ id, spans }, layer) => ({
      id,
      spans: spans.map((element, index) => ({
        element,
        text: textOf(element),
        isMarked: !!attribute(element, 'highlight'),
        column: declared[layer]?.[index] as Column,
      })),
    })),
  );
  const columns = placed.map((spans) => spans.map(({ column }) => column));
  requireDense(new Set(columns.flat()).size, columns);
  const order = columns.toSorted((a, b) => b.length - a.length).reduce(mergeOrders, []);
  const positions = new Map(order.map((column, position) => [column, position]));
  // The schema puts `unit` on Segments, and the reference library on Advanced.
  const [wrapper] = descendants(view, 'Segments');
  const unit = attribute(wrapper, 'unit') ?? attribute(wrapper?.parent, 'unit');
  return {
    unit: unit === 'timestamp' ? unit : 'item',
    segments: order.map(({ segment }) => segment),
    layers: layers.map(({ id }, layer) => ({
      id,
      spans: (placed[layer] ?? []).map((span) => readSpan(span, positions.get(span.column) ?? 0)),
    })),
  };
}
