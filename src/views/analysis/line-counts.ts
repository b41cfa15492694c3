import { COUNTED_BY, type CountedBy, type LineCounts } from '../../analysis/count-lines.js';
import { notice } from '../components/notice.js';
import { code, link, plural } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { Page, View } from '../page.js';
import { hitList } from '../search/hits.js';
import { bar, hitsText } from '../search/overview.js';

const NAMES: Record<CountedBy, string> = {
  keyword: 'keyword',
  lemma: 'lemma',
  pos: 'part of speech',
  before: 'word before',
  after: 'word after',
};
const MAX_ROWS = 500;
export const LINES_SHOWN = 250;

/** `base` is the route of a search or a saved result. */
export const countLinks = (view: View, base: string, current?: CountedBy): Markup => html`
  <p class="actions">
    <span>Count the lines by</span>
    ${COUNTED_BY.map((by) => (by === current ? html`<b>${NAMES[by]}</b>` : link(view, `${base}/count?by=${by}`, NAMES[by])))}
  </p>
`;

interface Asked {
  base: string;
  query: string;
  isSample: boolean;
  by: CountedBy;
  value?: string;
  page: number;
}

const routeOf = ({ base, by }: Asked, value: string, page = 1): string =>
  `${base}/count?${new URLSearchParams({ by, value, page: String(page) }).toString()}`;

function countTable(view: View, asked: Asked, { rows, counted }: LineCounts): Content {
  const row = ([value, lines]: [string, number]): Markup => html`
    <tr>
      <th scope="row" dir="auto">${link(view, routeOf(asked, value), value)}</th>
      <td>${lines.toLocaleString('en')}</td>
      <td>${((100 * lines) / counted).toFixed(1)}</td>
      <td>${bar(lines, rows[0]?.[1] ?? 1)}</td>
    </tr>
  `;
  return (
    rows.length > 0 &&
    html`
    <table class="shares" aria-label="Lines by ${NAMES[asked.by]}">
      <thead><tr><th scope="col">Value</th><th scope="col">Lines</th><th scope="col">%</th><th scope="col">Plot</th></tr></thead>
      <tbody>${rows.slice(0, MAX_ROWS).map(row)}</tbody>
    </table>
    ${rows.length > MAX_ROWS && html`<p class="quiet">And ${plural(rows.length - MAX_ROWS, 'rarer value')}.</p>`}
  `
  );
}

function linesOfValue(view: View, asked: Asked, value: string, { rows, shown }: LineCounts): Markup {
  const { base, by, page } = asked;
  const lines = rows.find(([other]) => other === value)?.[1] ?? 0;
  return html`
    <h2>${code(value)}: ${plural(lines, 'line')}</h2>
    ${shown.map(({ title, hits }) => html`<section class="result"><h3>${title}</h3>${hitList([hits], 'line')}</section>`)}
    <p class="actions">
      ${page > 1 && link(view, routeOf(asked, value, page - 1), 'Previous')}
      ${page * LINES_SHOWN < lines && link(view, routeOf(asked, value, page + 1), 'Next')}
      ${link(view, `${base}/count?by=${by}`, 'All values')}
    </p>
  `;
}

export function lineCountsPage(view: View, asked: Asked, counts: LineCounts): Page {
  const { base, query, isSample, by, value } = asked;
  const { counted, lines, hits } = counts;
  const isAll = hits.precision === 'exact' && lines >= hits.total;
  return {
    title: `Lines by ${NAMES[by]}`,
    body: html`
      <p>${code(query)} · ${link(view, base, isSample ? 'The sample' : 'All results')}</p>
      ${countLinks(view, base, by)}
      <p id="basis">This rests on ${counted.toLocaleString('en')} of the ${plural(lines, isSample ? 'sampled line' : 'loaded line')}, out
        of ${hitsText(hits)}.${counted < lines && ` The others have no ${NAMES[by]}.`}</p>
      ${!isSample && !isAll && notice('warning', "The loaded lines are each resource's first ones. For figures that hold for all hits, count a random sample.")}
      ${counts.problems > 0 && notice('warning', `${isSample ? 'The sample' : 'The search'} lacks lines of ${plural(counts.problems, 'resource')}. Its page says why.`)}
      ${value === undefined ? countTable(view, asked, counts) : linesOfValue(view, asked, value, counts)}
    `,
  };
}
