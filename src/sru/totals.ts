/** How a total relates to the true number of hits. */
export const PRECISIONS = ['exact', 'minimum', 'maximum', 'estimate', 'unknown'] as const;
export type Precision = (typeof PRECISIONS)[number];

export const PRECISION_PREFIX = 'info:srw/vocabulary/resultCountPrecision/1/';

export interface Total {
  /** If the precision is unknown, the number of hits that are known to exist. */
  total: number;
  precision: Precision;
}

/** Reads SRU 2.0's `resultCountPrecision`. A total without one is exact, and `current` is the count so far. */
export function readPrecision(text: string | undefined): Precision {
  const name = text?.trim().toLowerCase().split('/').at(-1) || 'exact';
  return name === 'current' ? 'minimum' : (PRECISIONS.find((known) => known === name) ?? 'estimate');
}

export function sumOfTotals(totals: Total[]): Total {
  const kinds = new Set(totals.map(({ precision }) => (precision === 'unknown' ? 'minimum' : precision)));
  kinds.delete('exact');
  const [kind = 'exact', another] = kinds;
  return { total: totals.reduce((sum, { total }) => sum + total, 0), precision: another ? 'estimate' : kind };
}

const QUALIFIERS = {
  exact: '',
  minimum: 'at least ',
  unknown: 'at least ',
  maximum: 'at most ',
  estimate: 'about ',
};

/** Such as "at least 1,000". */
export const describeTotal = ({ total, precision }: Total): string =>
  QUALIFIERS[precision] + total.toLocaleString('en');
