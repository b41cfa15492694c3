import { attribute, children, descendants, textOf, type XmlElement } from '../xml/read.js';
import { offsetOf } from './hit-text.js';
import { safeLink } from './links.js';
import type { Annotations } from './model.js';
import { tidyText } from './tidy-text.js';

// Only the order of each layer's spans can be trusted. Segments may be declared in any order, once for each
// layer, twice, with wrong offsets or not at all. So the columns are worked out from the layers.

type Segment = Annotations['segments'][number];

interface Column {
  segment: Segment;
  start: number;
  /** Where its segment was declared. */
  declaredAt: number;
}

export class SparseViewError extends Error {}

/** Aligned, a view has a cell for each layer and column, which must stay in proportion to what was sent. */
function requireDense(columns: number, layers: unknown[][]): void {
  if (columns * layers.length <= Math.max(4 * layers.flat().length, 2000)) return;
  throw new SparseViewError('An Advanced view has far more segments and layers than spans, and was left out');
}

function declaredColumns(advanced: XmlElement): Map<string, Column> {
  const columns = new Map<string, Column>();
  for (const element of descendants(advanced, 'Segment')) {
    const id = attribute(element, 'id') ?? '';
    const segment: Segment = [attribute(element, 'start') ?? '0', attribute(element, 'end') ?? '0'];
    const ref = safeLink(attribute(element, 'ref'));
    if (ref) segment.push(ref);
    if (!columns.has(id)) columns.set(id, { segment, start: offsetOf(segment[0]), declaredAt: columns.size });
  }
  return columns;
}

const offsetsOf = ({ segment: [start, end] }: Column): string => `${start} ${end}`;

/** Segments with the same offsets become one column, unless one layer tells them apart. */
function mergeTwins(declared: Map<string, Column>, layers: string[][]): void {
  if (new Set([...declared.values()].map(offsetsOf)).size === declared.size) return;
  const ambiguous = new Set<string>();
  for (const refs of layers) {
    const seen = new Set<string>();
    for (const column of [...new Set(refs)].flatMap((ref) => declared.get(ref) ?? []))
      (seen.has(offsetsOf(column)) ? ambiguous : seen).add(offsetsOf(column));
  }
  const first = new Map<string, Column>();
  for (const [id, column] of declared) {
    if (ambiguous.has(offsetsOf(column))) continue;
    const twin = first.get(offsetsOf(column)) ?? column;
    if (column.segment[2]) twin.segment[2] ??= column.segment[2];
    first.set(offsetsOf(column), twin);
    declared.set(id, twin);
  }
}

/** The column of each span. A segment that a layer comes back to, or that was never declared, gets a new one. */
function columnsOfSpans(declared: Map<string, Column>, layers: string[][]): Column[][] {
  const visits = new Map([...declared].map(([id, column]) => [id, [column]]));
  return layers.map((refs) => {
    const counts = new Map<string, number>();
    return refs.map((ref, index) => {
      const visit = (counts.get(ref) ?? -1) + (ref && ref === refs[index - 1] ? 0 : 1);
      const columns = visits.get(ref) ?? [];
      counts.set(ref, visit);
      visits.set(ref, columns);
      return (columns[visit] ??= {
        segment: ['0', '0'],
        start: Infinity,
        declaredAt: Infinity,
        ...columns[0],
      });
    });
  });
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

function readSpan(span: XmlElement, position: number): Annotations['layers'][number]['spans'][number] {
  const [text, highlighted, altValue] = [
    tidyText(textOf(span)),
    !!attribute(span, 'highlight'),
    attribute(span, 'alt-value'),
  ];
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
  const declared = declaredColumns(view);
  mergeTwins(declared, refs);
  const columns = columnsOfSpans(declared, refs);
  requireDense(new Set(columns.flat()).size, columns);
  const order = columns.toSorted((a, b) => b.length - a.length).reduce(mergeOrders, []);
  const positions = new Map(order.map((column, position) => [column, position]));
  // The schema puts `unit` on Segments, and the reference library on Advanced.
  const [wrapper] = descendants(view, 'Segments');
  const unit = attribute(wrapper, 'unit') ?? attribute(wrapper?.parent, 'unit');
  return {
    unit: unit === 'timestamp' ? unit : 'item',
    segments: order.map(({ segment }) => segment),
    layers: layers.map(({ id, spans }, layer) => ({
      id,
      spans: spans.map((span, index) =>
        readSpan(span, positions.get(columns[layer]?.[index] as Column) ?? 0),
      ),
    })),
  };
}
