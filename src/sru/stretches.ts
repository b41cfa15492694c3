// Some endpoints' text layer has one span for each stretch of a line: the left context, the match, and the right context.
// Its other layers have a span for each token. Such a stretch is cut at the tokens, so that each word stands over its tags.

export interface Extent {
  start: number;
  end: number;
}

/** A span with its text as it was sent, which is what the offsets count. */
export interface PlacedSpan<Column extends Extent> {
  column: Column;
  text: string;
  isMarked: boolean;
}

const MAX_LAYERS = 20;

const isInside = (inner: Extent, outer: Extent): boolean =>
  inner.start >= outer.start && inner.end <= outer.end;
const isInOrder = (columns: Extent[]): boolean =>
  columns.every(
    ({ start, end }, index) =>
      end >= start && start >= (columns[index - 1]?.end ?? 0) && start !== columns[index - 1]?.start,
  );
/** An end may or may not count the last character. */
const fitsOffsets = ({ column: { start, end }, text }: PlacedSpan<Extent>): boolean =>
  [text.length, [...text].length].some((length) => length === end - start || length === end - start + 1);

/** One piece of the stretch's text for each token. If it cannot be cut, the first has it all. */
function piecesOf(span: PlacedSpan<Extent>, tokens: Extent[]): string[] {
  const { column, text } = span;
  const words = text.trim().split(/\s+/);
  if (words.length === tokens.length) return words;
  if (!fitsOffsets(span)) return [text];
  const characters = text.length === column.end - column.start ? text.split('') : [...text];
  const cuts = tokens.map(({ start }, index) => (index === 0 ? 0 : start - column.start));
  return cuts.map((cut, index) => characters.slice(cut, cuts[index + 1]).join(''));
}

/** Undefined unless the tokens are finer than the spans. A match inside a token marks all of it. */
function cutAt<Span extends PlacedSpan<Extent>>(spans: Span[], tokens: Span['column'][]): Span[] | undefined {
  const cut: Span[] = [];
  let [next, isFiner] = [0, false];
  for (const span of spans) {
    const inside: Span['column'][] = [];
    for (
      let token = tokens[next];
      token && (token.start < span.column.end || isInside(token, span.column));
      token = tokens[++next]
    ) {
      const isAcross = !isInside(token, span.column) && token.end > span.column.start;
      if (isAcross && !fitsOffsets(span)) return undefined;
      if (isAcross || isInside(token, span.column)) inside.push(token);
      // It goes on in the next span.
      if (token.end > span.column.end) break;
    }
    isFiner ||= inside.some((token) => token !== span.column && isInside(token, span.column));
    const pieces = piecesOf(span, inside);
    if (inside.length === 0) cut.push(span);
    for (const [index, column] of inside.entries()) {
      const begun = cut.at(-1)?.column === column ? cut.pop() : undefined;
      cut.push({
        ...span,
        column,
        text: (begun?.text ?? '') + (pieces[index] ?? ''),
        isMarked: span.isMarked || !!begun?.isMarked,
      });
    }
  }
  return isFiner ? cut : undefined;
}

/** The layers, with the stretches of a text layer cut into tokens. Offsets that are out of order are not trusted. */
export function withStretchesCut<Span extends PlacedSpan<Extent>>(
  layers: { id: string; spans: Span[] }[],
): Span[][] {
  return layers.map(({ id, spans }) => {
    const isText = /(word|text|orth)$/i.test(id) && spans.some(({ column }) => column.end > column.start);
    const mayBeStretches = spans.some(({ text }) => /\s/.test(text))
      ? isText || spans.every(fitsOffsets)
      : /text$/i.test(id);
    if (!mayBeStretches || layers.length > MAX_LAYERS || !isInOrder(spans.map(({ column }) => column)))
      return spans;
    const candidates = layers
      .filter((other) => other.spans !== spans)
      .map((other) => [...new Set(other.spans.map(({ column }) => column))])
      .filter(isInOrder)
      .sort((a, b) => b.length - a.length);
    // A layer with the very same segments shows that they are tokens, whatever finer ones another has.
    const isTokens = candidates.some((tokens) =>
      spans.every(({ column }, index) => column === tokens[index]),
    );
    return (!isTokens && candidates[0] && cutAt(spans, candidates[0])) || spans;
  });
}
