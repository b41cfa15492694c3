import type { Hit } from '../sru/model.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';

// Hits are stored as small JSON arrays. As bytes they take a third of the memory, they do not keep the reply from being
// garbage collected, and a reader can parse one array at a time.

/** One JSON array of hits: a buffer, a string, or a place in a file. */
export interface HitArray {
  readonly length: number;
  toString(): string;
}

export type PackedHits = Lazy<HitArray>;

const ARRAY_LENGTH = 64 * 1024;
/** One hit is written out in one go, so its size bounds how long it blocks other requests. */
const MAX_HIT_LENGTH = 2_000_000;
const MAX_HIT_PARTS = 20_000;

/** Counts a hit's marks, the cells of its aligned layers, and the values of its lexical entry. */
function partsOf({ marks, annotations, entry }: Hit): number {
  const cells = annotations ? annotations.segments.length * annotations.layers.length : 0;
  return marks.length + cells + (entry?.fields.reduce((sum, { values }) => sum + values.length, 0) ?? 0);
}

/** Serialises hits into JSON arrays. Hits that are too large are left out, and `kept` has the others. */
export function packHits(hits: Hit[]): { arrays: Buffer[]; kept: Hit[] } {
  const arrays: Buffer[] = [];
  const kept: Hit[] = [];
  let items = '';
  const close = (): void => {
    if (items) arrays.push(Buffer.from(`[${items}]`));
    items = '';
  };
  for (const hit of hits) {
    if (hit.text.length > MAX_HIT_LENGTH || partsOf(hit) > MAX_HIT_PARTS) continue;
    const json = JSON.stringify(hit);
    if (json.length > MAX_HIT_LENGTH) continue;
    items += items ? `,${json}` : json;
    kept.push(hit);
    if (items.length >= ARRAY_LENGTH) close();
  }
  close();
  return { arrays, kept };
}

export const unpackHits = (array: HitArray): Hit[] => JSON.parse(array.toString()) as Hit[];

/** The hits from index `from` up to `to`. */
export const sliceHits = (arrays: Buffer[], from: number, to: number): Buffer[] =>
  packHits(arrays.flatMap(unpackHits).slice(from, to)).arrays;

export const pickHits = (arrays: Buffer[], indexes: number[]): Buffer[] =>
  packHits(arrays.flatMap(unpackHits).filter((_hit, index) => indexes.includes(index))).arrays;

/** Converts each hit as it is read. `index` counts through all arrays. */
export function eachHit<T>(packed: PackedHits, convert: (hit: Hit, index: number) => T): Lazy<Lazy<T>> {
  let index = 0;
  return lazily(packed, (array) => lazily(unpackHits(array), (hit) => convert(hit, index++)));
}
