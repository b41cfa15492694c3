import type { Lazy } from '../streaming/lazy-text.js';
import type { FlatTable } from './flat-table.js';
import { HIT_COLUMNS, hitRows, type HitBatch } from './hit-rows.js';

export interface Provenance {
  query: string;
  queryType: string;
  searchedAt: number;
}

/** The table of hits. In Excel, a second sheet gives the query, the date, and each resource's total and rows. */
export function hitTable({ query, queryType, searchedAt }: Provenance, batches: Lazy<HitBatch>): FlatTable {
  const counts = new Map<
    string,
    [title: string, total: number | undefined, rows: number, problem: string | undefined]
  >();
  async function* counted(): AsyncGenerator<HitBatch> {
    for await (const batch of batches) {
      counts.set(batch.resource.id, [
        batch.resource.title,
        batch.total,
        batch.offset + batch.count,
        batch.problem,
      ]);
      yield batch;
    }
  }
  function about(): unknown[][] {
    const all = [...counts.values()];
    return [
      ['Query', query],
      ['Query type', queryType],
      ['Searched', new Date(searchedAt).toISOString()],
      ['Resources', all.length],
      ['Resources with a problem', all.filter(([, , , problem]) => problem).length],
      ['Hits that the endpoints report', all.reduce((sum, [, total, rows]) => sum + (total ?? rows), 0)],
      ['Hits in this file', all.reduce((sum, [, , rows]) => sum + rows, 0)],
      [],
      ['resource', 'title', 'total', 'hits in this file', 'problem'],
      ...[...counts].map(([id, facts]) => [id, ...facts]),
    ];
  }
  return { name: 'Hits', columns: HIT_COLUMNS, rows: hitRows(counted()), about };
}
