import { alignedLayers, keywordInContext, type MarkedText } from '../sru/hit-text.js';
import type { Annotations, Hit, LexEntry, LexValue, Mark } from '../sru/model.js';
import { wordsOf } from './words.js';

// Cuts each view of a hit to a licence's number of words.

/** It touches the word beside it, so that nobody counts it as one. */
const CUT = '…';

/**
 * The items from `from` up to `to` that cost at most `most` together: those of the keyword, from its start, and then
 * one on each side in turn.
 */
function windowAround(
  costs: number[],
  first: number,
  last: number,
  most: number,
): [from: number, to: number] {
  let [from, to, room] = [first, first + 1, most - (costs[first] ?? 0)];
  const takes = (index: number): boolean =>
    (costs[index] ?? Infinity) <= room && ((room -= costs[index] ?? 0), true);
  while (to <= last && takes(to)) to++;
  for (let hasGrown = to > last; hasGrown;) {
    const [right, left] = [takes(to), takes(from - 1)];
    [from, to, hasGrown] = [from - Number(left), to + Number(right), left || right];
  }
  return [from, to];
}

function cutLine(line: MarkedText, most: number): MarkedText {
  const words = wordsOf(line.text);
  if (words.length <= most) return line;
  const { left, keyword } = line.marks.length > 0 ? keywordInContext(line) : { left: '', keyword: '' };
  const begins = words.findIndex(([, end]) => end > left.length);
  const first = begins < 0 ? words.length - 1 : begins;
  const last = words.findLastIndex(([start]) => start < left.length + keyword.length);
  const [from, to] = windowAround(
    words.map(() => 1),
    first,
    Math.max(first, last),
    most,
  );

  const start = from === 0 ? 0 : (words[from]?.[0] ?? 0);
  const end = to === words.length ? line.text.length : (words[to - 1]?.[1] ?? 0);
  const [before, after] = [from > 0 ? CUT : '', to < words.length ? CUT : ''];
  const shift = before.length - start;
  const marks = line.marks
    .filter(([markStart, markEnd]) => markStart < end && markEnd > start)
    .map(([markStart, markEnd, ...kind]): Mark => [
      Math.max(markStart, start) + shift,
      Math.min(markEnd, end) + shift,
      ...kind,
    ]);
  return { text: before + line.text.slice(start, end) + after, marks };
}

/** Gives a function that lets texts pass until they hold `most` words together, and cuts the rest, around `keyword` if it can. */
function allowance(
  most: number,
  keyword = '',
  count = (text: string): number => wordsOf(text).length,
): (text: string) => string {
  let room = most;
  return (text) => {
    const had = room;
    room -= count(text);
    if (room >= 0) return text;
    const at = keyword ? text.indexOf(keyword) : -1;
    return had > 0 ? cutLine({ text, marks: at < 0 ? [] : [[at, at + keyword.length]] }, had).text : '';
  };
}

/** A tag such as `Case=Nom|Number=Sing` counts as one word. */
const wordsInCell = (text: string): number =>
  Math.min(wordsOf(text).length, wordsOf(text.replace(/(?<=\S)[=|.:_+](?=\S)/g, '')).length);

function cutLayers(annotations: Annotations, hit: Hit, most: number): Annotations {
  const aligned = alignedLayers(annotations);
  const filled = aligned.map(({ cells }) => cells.filter(({ text }) => text).length);
  const tokens = aligned[filled.indexOf(Math.max(...filled))]?.cells ?? [];
  const isMarked = tokens.map((_cell, index) => aligned.some(({ cells }) => cells[index]?.marked));
  // Without a highlight, the keyword stands about as far in as it does in the line.
  const guess = Math.floor((tokens.length * (hit.marks[0]?.[0] ?? 0)) / (hit.text.length || 1));
  const first = isMarked.includes(true) ? isMarked.indexOf(true) : guess;
  let last = first;
  while (isMarked[last + 1]) last++;
  const [from, to] = windowAround(
    tokens.map(({ text }) => Math.max(1, wordsInCell(text))),
    first,
    last,
    most,
  );

  const { keyword } = keywordInContext(hit);
  const layers = annotations.layers.map(({ id, spans }) => {
    // A span may hold a whole sentence, such as a translation.
    const [cutText, cutAltValue] = [
      allowance(most, keyword, wordsInCell),
      allowance(most, keyword, wordsInCell),
    ];
    const inWindow = spans.filter(([segment]) => segment >= from && segment < to);
    return {
      id,
      spans: inWindow.map(([segment, text, highlighted, altValue]): (typeof spans)[number] => {
        const span = [segment - from, cutText(text)] as const;
        if (altValue) return [...span, highlighted ?? false, cutAltValue(altValue)];
        return highlighted ? [...span, true] : [...span];
      }),
    };
  });
  // The links are left out, since a recording says more than its segment.
  const segments = annotations.segments.slice(from, to).map(([start, end]): [string, string] => [start, end]);
  return { unit: annotations.unit, segments, layers };
}

/** The fields share the words, and the lemma gets its share first. */
function cutEntry(entry: LexEntry, most: number): LexEntry {
  const cut = allowance(most);
  const kept = new Map<LexValue, LexValue>();
  const byRank = entry.fields.toSorted((a, b) => Number(b.type === 'lemma') - Number(a.type === 'lemma'));
  const values = byRank.flatMap((field) => field.values);
  for (const value of values) {
    const text = cut(value.text);
    if (text || !value.text) kept.set(value, { ...value, text, ref: undefined });
  }
  for (const value of kept.values()) value.source &&= cut(value.source) || undefined;
  const last = [...kept.values()].at(-1);
  if (last && kept.size < values.length && !last.text.endsWith(CUT)) last.text += CUT;
  const fields = entry.fields.map(({ type, values }) => ({
    type,
    values: values.flatMap((value) => kept.get(value) ?? []),
  }));
  return { ...entry, fields: fields.filter(({ values }) => values.length > 0) };
}

export function cutHit(hit: Hit, most: number): Hit {
  const { annotations, entry } = hit;
  const { text, marks } = cutLine(hit, most);
  return {
    ...hit,
    text,
    marks,
    ...(annotations && { annotations: cutLayers(annotations, hit, most) }),
    ...(entry && { entry: cutEntry(entry, most) }),
  };
}

/** Cuts the hits of a JSON array. */
export const cutHits = (json: string, most: number): string =>
  JSON.stringify((JSON.parse(json) as Hit[]).map((hit) => cutHit(hit, most)));
