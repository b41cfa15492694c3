import type { HitBatch } from '../export/hit-rows.js';
import { wordsOf } from '../licences/words.js';
import { unpackHits } from '../search/packed-hits.js';
import { keywordInContext } from '../sru/hit-text.js';
import { keywordTags } from '../sru/keyword-tags.js';
import type { Hit, Layer } from '../sru/model.js';
import { sumOfTotals, type Total } from '../sru/totals.js';
import type { Lazy } from '../streaming/lazy-text.js';
import type { NextSlice } from '../streaming/text-stream.js';
import { isInDraw } from './sample.js';

export const COUNTED_BY = ['keyword', 'lemma', 'pos', 'before', 'after'] as const;
export type CountedBy = (typeof COUNTED_BY)[number];

/** So many characters beside the keyword are looked at, and so many of a value count. */
const CONTEXT_LENGTH = 60;
export const VALUE_LENGTH = 200;

/** The words beside the keyword, the nearest first. */
export function wordsBeside(hit: Hit, side: 'left' | 'right'): string[] {
  const { left, right } = keywordInContext(hit);
  const text = side === 'left' ? left.slice(-CONTEXT_LENGTH) : right.slice(0, CONTEXT_LENGTH);
  const words = wordsOf(text).map(([start, end]) => text.slice(start, end));
  return side === 'left' ? words.toReversed() : words;
}

function valueOf(hit: Hit, by: CountedBy, layers: Layer[]): string | undefined {
  if (by === 'lemma' || by === 'pos') return keywordTags(hit, layers)[by];
  if (hit.marks.length === 0) return undefined;
  return by === 'keyword'
    ? keywordInContext(hit).keyword
    : wordsBeside(hit, by === 'before' ? 'left' : 'right')[0];
}

export interface LineCounts {
  /** The most frequent first. */
  rows: [value: string, lines: number][];
  /** The lines that have such a value, and all that were looked at. */
  counted: number;
  lines: number;
  hits: Total;
  /** How many resources are missing, such as locked or failed ones, or have too few lines in a sample. */
  problems: number;
  /** Some lines of the value that was asked for, by the title of their resource. */
  shown: { title: string; hits: Hit[] }[];
}

/** With `wanted`, it also gives that value's lines, from index `from` up to `to`. */
export async function countLines(
  batches: Lazy<HitBatch>,
  by: CountedBy,
  nextSlice: NextSlice,
  wanted?: { value: string; from: number; to: number },
): Promise<LineCounts> {
  const counts = new Map<string, number>();
  const [totals, shown]: [Total[], LineCounts['shown']] = [[], []];
  let [counted, lines, problems] = [0, 0, 0];
  for await (const batch of batches) {
    const { resource, hits: arrays, total, precision, positions } = batch;
    if (total > 0 && (!positions || isInDraw(batch))) totals.push({ total, precision });
    if (batch.problem && (positions ?? batch.count === 0)) problems++;
    const hits: Hit[] = [];
    for await (const array of arrays) {
      for (const hit of unpackHits(array)) {
        lines++;
        const value = valueOf(hit, by, resource.layers)?.slice(0, VALUE_LENGTH).toWellFormed();
        if (!value) continue;
        const index = counts.get(value) ?? 0;
        counts.set(value, index + 1);
        counted++;
        if (value === wanted?.value && index >= wanted.from && index < wanted.to) hits.push(hit);
      }
      await nextSlice();
    }
    if (hits.length > 0) shown.push({ title: resource.title, hits });
  }
  const rows = [...counts].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1));
  return { rows, counted, lines, problems, hits: sumOfTotals(totals), shown };
}
