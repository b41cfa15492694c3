import type { Catalogue } from '../../catalogue/catalogue.js';
import { nameOfLanguage } from '../../catalogue/names.js';
import type { Result } from '../../search/model.js';
import { outcomeOf, type Outcome } from '../../search/outcome.js';
import { totalOf } from '../../sru/cursor.js';
import { describeTotal, sumOfTotals, type Total } from '../../sru/totals.js';
import { plural } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';

export const withOutcome = (results: Result[], outcome: Outcome): Result[] =>
  results.filter((result) => outcomeOf(result) === outcome);

/** What the overview needs of one resource, in a search or a saved result. */
export interface Tallied extends Total {
  outcome: Outcome;
  languages: string[];
}

export const tallied = (results: Result[], catalogue: Catalogue): Tallied[] =>
  results.map((result) => ({
    ...totalOf(result),
    outcome: outcomeOf(result),
    languages: catalogue.describe(result.resourceId).languages,
  }));

const having = (all: Tallied[], wanted: Outcome): Tallied[] =>
  all.filter(({ outcome }) => outcome === wanted);

export const hitsText = (total: Total): string =>
  `${describeTotal(total)} hit${total.total === 1 ? '' : 's'}`;

const LABELS = {
  hits: 'with hits',
  none: 'without',
  failed: 'failed',
  locked: 'locked',
  stopped: 'stopped',
  running: 'still running',
};

export function totalText(results: Tallied[]): string {
  const text = hitsText(sumOfTotals(having(results, 'hits')));
  const isRunning = having(results, 'running').length > 0;
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${isRunning ? ' so far' : ''}`;
}

/** Its height stays the same while results arrive: the counts have fixed places, and are there when they are zero. */
export function headline(results: Tallied[], hasSections = true): Markup {
  const counts = (Object.keys(LABELS) as (keyof typeof LABELS)[]).map((outcome) => {
    const { length } = having(results, outcome);
    // A search is either running or was stopped, so those two share a place.
    const hasStopped = having(results, 'stopped').length > 0;
    if (length === 0 && (outcome === 'stopped' || (outcome === 'running' && hasStopped))) return undefined;
    const text = html`<b>${length.toLocaleString('en')}</b> ${LABELS[outcome]}`;
    const target = outcome === 'stopped' ? 'failed' : outcome;
    const linked =
      hasSections && length > 0 && outcome !== 'running' ? html`<a href="#${target}">${text}</a>` : text;
    return html`<li class="${length > 0 ? outcome : 'zero'}">${linked}</li>`;
  });
  const asked = results.length - having(results, 'unsupported').length;
  return html`
    <h2>${totalText(results)} <small>in ${having(results, 'hits').length.toLocaleString('en')} of ${plural(asked, 'resource')}</small></h2>
    <ul class="counts">${counts}</ul>
  `;
}

/** The number stands beside it, so it is hidden from screen readers. A style attribute would break our content policy. */
export const bar = (value: number, largest: number): Markup => html`
  <svg class="bar" viewBox="0 0 ${Math.max(largest, 1)} 1" preserveAspectRatio="none" aria-hidden="true">
    <rect width="${value}" height="1"/>
  </svg>
`;

const CHART_ROWS = 8;

/** A resource with several languages is not split among them, since its endpoint gives one total. */
function hitsByLanguage(results: Tallied[]): [name: string, hits: Total][] {
  const sums = new Map<string, Total>();
  for (const result of having(results, 'hits')) {
    const [code, another] = result.languages;
    const name = another ? 'Several languages' : code ? nameOfLanguage(code) : 'Not stated';
    sums.set(name, sumOfTotals([sums.get(name) ?? [], result].flat()));
  }
  return [...sums].sort(([, a], [, b]) => b.total - a.total);
}

const MAX_LANGUAGES = 300;

/** The largest languages, and the others on demand. */
export function languageChart(results: Tallied[]): Content {
  const languages = hitsByLanguage(results);
  const largest = languages[0]?.[1].total ?? 0;
  const row = ([name, hits]: [string, Total]): Markup =>
    html`<dt>${name}</dt><dd>${describeTotal(hits)}</dd><dd>${bar(hits.total, largest)}</dd>`;
  const chart = (rows: typeof languages): Markup => html`<dl class="chart">${rows.map(row)}</dl>`;
  const others = languages.slice(CHART_ROWS);
  return [
    languages.length > 0 && chart(languages.slice(0, CHART_ROWS)),
    others.length > 0 &&
      html`
        <details id="more-languages">
          <summary>${plural(others.length, 'more language')}</summary>
          ${chart(others.slice(0, MAX_LANGUAGES))}
        </details>
      `,
  ];
}
