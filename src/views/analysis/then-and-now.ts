import type { Counted } from '../../analysis/compare.js';
import { countRow } from '../../export/hit-rows.js';
import { describeTotal } from '../../sru/totals.js';
import { table } from '../components/table.js';
import { link, plural, time } from '../components/text.js';
import { html, type Markup } from '../html.js';
import type { View } from '../page.js';

/** The saved result that a search runs again, with the totals for each of its queries. */
export interface Earlier {
  id: string;
  name: string;
  searchedAt: string;
  totals: Counted[][];
}

const textOf = (counted: Counted | undefined): string =>
  !counted
    ? 'not searched'
    : countRow(counted).total === undefined && counted.count === 0
      ? 'unknown'
      : describeTotal(counted);

/** `now` has the totals for each of `queries`. Those that differ come first. */
export function thenAndNow(view: View, earlier: Earlier, queries: string[], now: Counted[][]): Markup {
  const rows = queries.flatMap((query, index) => {
    const [before, after] = [earlier.totals, now].map(
      (lists) => new Map(lists[index]?.map((one) => [one.resource.id, one])),
    );
    return [...new Map([...(before ?? []), ...(after ?? [])])].map(([id, { resource }]) => ({
      title: queries.length > 1 ? `${resource.title}: ${query}` : resource.title,
      then: textOf(before?.get(id)),
      now: textOf(after?.get(id)),
    }));
  });
  const differing = rows.filter((row) => row.then !== row.now);
  const isComparable = (row: (typeof rows)[number]): boolean => /\d/.test(row.then) && /\d/.test(row.now);
  const [changed, others] = [differing.filter(isComparable), differing.filter((row) => !isComparable(row))];
  const same = rows.filter((row) => row.then === row.now && row.now !== '0');
  const cells = [...changed, ...others, ...same].map((row) => [
    row.title,
    row.then,
    row.then === row.now ? row.now : html`<b>${row.now}</b>`,
  ]);
  return html`
    <h2>Then and now</h2>
    <details id="then-and-now-list"${cells.length <= 20 && ' open'}>
      <summary>${plural(changed.length, 'total')} of ${rows.length.toLocaleString('en')} changed
        since ${time(earlier.searchedAt)}${others.length > 0 && `, and ${others.length} cannot be compared`}</summary>
      ${table('Then and now', ['Resource', 'Then', 'Now'], cells)}
    </details>
    <p>${link(view, `/saved/${earlier.id}`, earlier.name)}</p>
  `;
}
