import type { Sample } from '../search/model.js';
import { sumOfTotals, type Total } from '../sru/totals.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import type { FlatTable, Row } from './flat-table.js';
import { countRow, HIT_COLUMNS, hitRows, type HitBatch } from './hit-rows.js';

export interface Provenance {
  query: string;
  queryType: string;
  searchedAt: number;
  sample?: Sample;
}

/** The table of hits. In Excel, a second sheet gives the query, the date, and each resource's total and rows. */
export function hitTable(
  { query, queryType, searchedAt, sample }: Provenance,
  batches: Lazy<HitBatch>,
): FlatTable {
  const counts = new Map<string, Total & { row: Row; rows: number }>();
  async function* counted(): AsyncGenerator<HitBatch> {
    for await (const batch of batches) {
      const { resource, total, precision, offset, count } = batch;
      counts.set(resource.id, { total, precision, row: countRow(batch), rows: offset + count });
      yield batch;
    }
  }
  function about(): unknown[][] {
    const all = [...counts.values()];
    const sum = sumOfTotals(all.filter(({ total }) => total > 0));
    return [
      ['Query', query],
      ['Query type', queryType],
      ['Searched', new Date(searchedAt).toISOString()],
      ...(sample
        ? [
            ['Sample', sample.size],
            ['Seed', sample.seed],
          ]
        : []),
      ['Resources', all.length],
      ['Resources with a problem', all.filter(({ row }) => row.problem).length],
      ['Hits that the endpoints report', sum.total, sum.precision],
      ['Hits in this file', all.reduce((hits, { rows }) => hits + rows, 0)],
      [],
      ['resource', 'title', 'total', 'hits in this file', 'problem', 'precision'],
      ...all.map(({ row, rows }) => [row.resource, row.title, row.total, rows, row.problem, row.precision]),
    ];
  }
  const rows = hitRows(counted());
  if (!sample) return { name: 'Hits', columns: HIT_COLUMNS, rows, about };
  const withSeed = lazily(rows, (list) => lazily(list, (row) => ({ ...row, seed: sample.seed })));
  return { name: 'Hits', columns: [...HIT_COLUMNS, 'seed'], rows: withSeed, about };
}
