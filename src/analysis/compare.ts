import { badRequest } from '../errors.js';
import type { FlatTable, Row } from '../export/flat-table.js';
import { COUNT_COLUMNS, countRow, type HitBatch, type ResourceFacts } from '../export/hit-rows.js';
import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { composed } from '../query/phrase.js';
import type { Search } from '../search/model.js';
import type { NewSearch } from '../search/plan.js';
import type { Searches } from '../search/searches.js';

// Corpora differ in size, and FCS does not tell the sizes. The share of one variant among several needs none.

export const MAX_VARIANTS = 6;
/** The 97.5th percentile of the normal distribution. */
const Z = 1.959963984540054;

export interface Share {
  share: number;
  shareLow: number;
  shareHigh: number;
}

/** With its 95 % Wilson interval, without a continuity correction. */
export function shareOf(hits: number, all: number): Share {
  const centre = (hits + Z ** 2 / 2) / (all + Z ** 2);
  const half = (Z * Math.sqrt((hits * (all - hits)) / all + Z ** 2 / 4)) / (all + Z ** 2);
  return {
    share: hits / all,
    shareLow: hits === 0 ? 0 : centre - half,
    shareHigh: hits === all ? 1 : centre + half,
  };
}

export type Counted = Omit<HitBatch, 'hits' | 'offset'>;

export interface Variant extends Counted, Partial<Share> {
  query: string;
  /** The resource's place in this query's list. */
  position: number;
}

export interface Compared {
  resource: ResourceFacts;
  variants: Variant[];
  /** Why it has no shares. Without any hit it has none either. */
  why?: string;
}

function whyNoShare({ query, ...counted }: Variant): string | undefined {
  const { precision } = countRow(counted);
  if (precision === 'exact' && !counted.isPartial) return undefined;
  return counted.count === 0 && counted.problem
    ? `"${query}" failed: ${counted.problem}`
    : `"${query}" has no exact total.`;
}

/** `lists` has the resources' totals for each of the queries. */
export function compare(queries: string[], lists: Counted[][]): Compared[] {
  const places = lists.map((list) => new Map(list.map(({ resource }, position) => [resource.id, position])));
  const resources = new Map(lists.flat().map(({ resource }) => [resource.id, resource]));
  return [...resources.values()].map((resource) => {
    const variants = queries.map((query, index): Variant => {
      const position = places[index]?.get(resource.id) ?? -1;
      const absent: Counted = {
        resource,
        total: 0,
        precision: 'unknown',
        count: 0,
        problem: 'It was not asked by itself.',
      };
      return { ...(lists[index]?.[position] ?? absent), query, position };
    });
    const why = variants.map(whyNoShare).find(Boolean);
    const all = variants.reduce((sum, { total }) => sum + total, 0);
    if (why || all === 0) return { resource, variants, why };
    return {
      resource,
      variants: variants.map((variant) => ({ ...variant, ...shareOf(variant.total, all) })),
    };
  });
}

export function comparisonTable(compared: Compared[]): FlatTable {
  const rowsOf = ({ variants, why }: Compared): Row[] =>
    variants.map(({ query, share, shareLow, shareHigh, ...counted }) => ({
      ...countRow(counted),
      problem: counted.problem ?? (why && `No shares, since ${why}`),
      ...{ query, share, shareLow, shareHigh },
    }));
  return {
    name: 'Counts',
    columns: [...COUNT_COLUMNS, 'query', 'share', 'shareLow', 'shareHigh'],
    rows: compared.map(rowsOf),
  };
}

/** The queries of searches that are to be compared. Throws if they cannot be. */
export function queriesOf(all: Search[]): string[] {
  if (all.some(({ request }) => request.sample || request.queryType !== all[0]?.request.queryType))
    throw badRequest('Only searches with the same type of query can be compared, and no samples.');
  return all.map(({ request }) => request.query);
}

/** Starts a search for each query. If one is refused, none goes on. */
export async function startComparison(
  searches: Searches,
  identity: Identity,
  all: NewSearch[],
  lines: number,
  log: Log,
): Promise<Search[]> {
  const queries = all.map(({ query }) => composed(query).trim());
  const twice = queries.find((query, index) => queries.indexOf(query) < index);
  if (twice) throw badRequest(`"${twice.slice(0, 100)}" is given twice. Compare different queries.`);
  const started: Search[] = [];
  try {
    for (const search of all) started.push(await searches.start(identity, search, lines, log));
  } catch (error) {
    await Promise.allSettled(started.map(({ id }) => searches.stop(identity, id)));
    throw error;
  }
  return started;
}
