import type { Compared, Share, Variant } from '../../analysis/compare.js';
import { nameOfLanguage } from '../../catalogue/names.js';
import { lazily } from '../../streaming/lazy-text.js';
import { table } from '../components/table.js';
import { code, joined, link, plural } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';

export const GROUPINGS = ['language', 'centre'] as const;
export type Grouping = (typeof GROUPINGS)[number];

export interface ComparisonView {
  compared: Compared[];
  group: Grouping;
  /** The route of this page with another grouping, that of its download without a format, and that of a variant's lines. */
  groupRoute: (group: Grouping) => string;
  downloadRoute: string;
  linesRoute: (index: number, variant: Variant) => string;
}

const percent = (share: number): string => (100 * share).toFixed(1);
const sumOf = ({ variants }: Compared): number => variants.reduce((sum, { total }) => sum + total, 0);

/** The numbers stand beside it, so it is hidden from screen readers. */
function plot({ share, shareLow, shareHigh }: Share, index: number): Markup {
  const [low, high] = [percent(shareLow), percent(shareHigh)];
  return html`
    <svg class="share variant-${index}" viewBox="0 0 100 10" preserveAspectRatio="none" aria-hidden="true">
      <rect width="${percent(share)}" height="10"/>
      <path d="M${low} 2v6M${low} 5H${high}M${high} 2v6"/>
    </svg>
  `;
}

function resourceRows(view: View, { linesRoute }: ComparisonView, { resource, variants }: Compared): Markup {
  const rows = variants.map((variant, index) => {
    const { query, total, share = 0, shareLow = 0, shareHigh = 0 } = variant;
    const href = view.site.path(linesRoute(index, variant));
    const drawn = plot({ share, shareLow, shareHigh }, index);
    return html`
      <tr>
        <th scope="row" dir="auto">${total > 0 ? html`<a href="${href}">${query}</a>` : query}</th>
        <td>${total.toLocaleString('en')}</td>
        <td>${percent(share)} <small>${percent(shareLow)}–${percent(shareHigh)}</small></td>
        <td>${total > 0 ? html`<a href="${href}" tabindex="-1" aria-hidden="true">${drawn}</a>` : drawn}</td>
      </tr>
    `;
  });
  const note = variants.find(({ problem }) => problem)?.problem;
  return html`<tbody><tr><th scope="rowgroup" colspan="4">${resource.title} <small>${note}</small></th></tr>${rows}</tbody>`;
}

function groupOf({ resource: { institution, languages } }: Compared, group: Grouping): string {
  const [language, another] = languages;
  if (group === 'centre') return institution;
  return another ? 'Several languages' : language ? nameOfLanguage(language) : 'Not stated';
}

/** Each resource's shares, as a table with a plot in it. */
export function comparison(view: View, page: ComparisonView): Content {
  const { compared, group, groupRoute, downloadRoute } = page;
  const withShares = compared
    .filter(({ variants }) => variants[0]?.share !== undefined)
    .sort((a, b) => sumOf(b) - sumOf(a));
  const without = compared.filter(({ why }) => why);
  const groups = new Map<string, Compared[]>();
  for (const one of withShares)
    if (!groups.get(groupOf(one, group))?.push(one)) groups.set(groupOf(one, group), [one]);
  const tables = lazily(
    groups,
    ([name, members]) => html`
    <h3>${name}</h3>
    <table class="shares" aria-label="Shares: ${name}">
      <thead><tr><th scope="col">Query</th><th scope="col">Hits</th><th scope="col">Share in %, interval</th><th scope="col">0 to 100 %</th></tr></thead>
      ${lazily(members, (member) => resourceRows(view, page, member))}
    </table>
  `,
  );
  const formats = Object.entries({ csv: 'CSV', excel: 'Excel', jsonl: 'JSON lines' });
  const reasons = lazily(without, ({ resource, why }) => [resource.title, why]);
  return html`
    <section id="comparison">
      <h2>${joined(compared[0]?.variants.map(({ query }) => code(query)) ?? [], ' or ')}</h2>
      <p>Shares in ${withShares.length.toLocaleString('en')} of ${plural(compared.length, 'resource')}, each with its 95 % Wilson interval.
        ${' '}${(compared.length - withShares.length - without.length).toLocaleString('en')} have no hits.
        ${without.length > 0 && html` <a href="#no-shares">${without.length.toLocaleString('en')} cannot be compared</a>.`}</p>
      <p class="quiet">Hits from one text are not independent, so the true uncertainty is larger. A bar leads to its lines.</p>
      <p class="actions">
        <span>Group by</span>
        ${GROUPINGS.map((other) => (other === group ? html`<b>${other}</b>` : link(view, groupRoute(other), other)))}
        <span>Download the table:</span>
        ${formats.map(([format, text]) => link(view, `${downloadRoute}format=${format}`, text))}
      </p>
      ${tables}
      ${without.length > 0 && html`<h2 id="no-shares">No shares</h2>${table('No shares', ['Resource', 'Why'], reasons)}`}
    </section>
  `;
}
