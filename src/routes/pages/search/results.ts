import type { Catalogue } from '../../../catalogue/catalogue.js';
import { fullTitleOf, institutionOf, languagesOf } from '../../../catalogue/names.js';
import { vouchedUserID } from '../../../identity/identity.js';
import { countIn, totalOf, type Result, type Search } from '../../../search/model.js';
import { lazily } from '../../../streaming/lazy-text.js';
import type { NextSlice } from '../../../streaming/text-stream.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { actionButton, hiddenFields, type View } from '../layout.js';
import { concordance, FIRST_LINES, type LineOptions } from './concordance.js';
import { bar, headline, isAtLeast, languageChart, outcomeOf } from './overview.js';
import { problemSections } from './problems.js';
import { downloadLinks } from './result-parts.js';

export interface ResultsView {
  view: View;
  catalogue: Catalogue;
  search: Search;
  nextSlice: NextSlice;
}

export const COLUMNS = { title: 'Resource', institution: 'Institution', language: 'Language', hits: 'Hits' };
export type Column = keyof typeof COLUMNS;

/** So many resources show their lines without being asked. */
export const OPEN_AT_ONCE = 5;

export const positionsWithHits = ({ results }: Search): number[] =>
  [...results.keys()].filter((position) => outcomeOf(results[position] as Result) === 'hits');

export function linesOf(
  { view, catalogue, search, nextSlice }: ResultsView,
  result: Result,
  position: number,
  options: LineOptions,
): Content {
  const resource = catalogue.describe(result.resourceId);
  const action = view.site.path(`/search/${search.id}/more`);
  return concordance(
    { action, title: fullTitleOf(resource), language: resource.languages[0], result, position },
    options,
    nextSlice,
  );
}

/** One resource in the table. Its link leads to a page with its lines, which the script shows in place. */
export function resultRow(
  page: ResultsView,
  result: Result,
  position: number,
  { isOpen = false, largest = 1 },
): Markup {
  const resource = page.catalogue.describe(result.resourceId);
  const total = totalOf(result);
  const hasRemarks = result.failure ?? result.diagnostics.length > 0;
  return html`<tbody id="result-${position}" data-hits="${total}"><tr><th scope="row"><a href="${page.view.site.path(`/search/${page.search.id}/results/${position}`)}">${fullTitleOf(resource)}</a>${hasRemarks && html` <span class="badge warning">Note</span>`}</th>
<td>${institutionOf(resource)}</td><td>${languagesOf(resource)}</td><td>${total.toLocaleString('en')}${isAtLeast(result) && '+'}</td><td>${bar(total, largest)}</td></tr>${
    isOpen && html`<tr class="open"><td colspan="5">${linesOf(page, result, position, FIRST_LINES)}</td></tr>`
  }</tbody>`;
}

function sortedPositions({ search, catalogue }: ResultsView, column: Column): number[] {
  const textOf = { title: fullTitleOf, institution: institutionOf, language: languagesOf, hits: () => '' }[
    column
  ];
  const { compare } = new Intl.Collator('en', { numeric: true });
  return positionsWithHits(search)
    .map((position) => {
      const result = search.results[position] as Result;
      return { position, text: textOf(catalogue.describe(result.resourceId)), total: totalOf(result) };
    })
    .sort((a, b) => compare(a.text, b.text) || b.total - a.total)
    .map(({ position }) => position);
}

function resultTable(page: ResultsView, order: Column): Markup {
  const results = [...page.search.results];
  const positions = sortedPositions(page, order);
  const largest = positions.reduce(
    (most, position) => Math.max(most, totalOf(results[position] as Result)),
    1,
  );
  const headings = Object.entries(COLUMNS).map(
    ([column, name]) =>
      html`<th scope="col"${column === 'hits' && html` colspan="2"`}${column === order && html` aria-sort="${column === 'hits' ? 'descending' : 'ascending'}"`}><a href="?order=${column}#hits">${name}</a></th>`,
  );
  const rows = lazily(positions, (position, index) =>
    resultRow(page, results[position] as Result, position, { isOpen: index < OPEN_AT_ONCE, largest }),
  );
  return html`<table id="hits" data-open="${OPEN_AT_ONCE}" aria-label="Resources with hits"${positions.length === 0 && ' hidden'}><thead><tr>${headings}</tr></thead>${rows}</table>`;
}

/** The parts of the page that are replaced as results arrive, by the id of the element that holds each. */
export function summaryParts({ view, catalogue, search }: ResultsView): Record<string, Content> {
  return {
    headline: headline(search.results),
    languages: languageChart(search.results, catalogue),
    ...problemSections(view, catalogue, search),
  };
}

export function resultsBlock(page: ResultsView, order: Column, notes: string[]): Markup {
  const { site, identity } = page.view;
  const { id, results, revision } = page.search;
  const running = countIn(results, 'running');
  const parts = summaryParts(page);
  const table = resultTable(page, order);
  return html`<div id="results" data-stream="${site.path(`/search/${id}/stream`)}" data-revision="${revision}"${running > 0 && html` class="streaming"`}>
<div id="headline">${parts.headline}</div>
<p id="announcement" class="for-screen-readers" role="status"></p>
${notes.map((note) => html`<p class="notice warning">${note}</p>`)}
<div class="toolbar"><div id="while-running" class="actions"${running === 0 && ' hidden'}>
<progress aria-label="Resources that have answered" max="${results.length}" value="${results.length - running}"></progress>
${actionButton(site.path(`/search/${id}/stop`), 'Stop')}
</div>
<div id="when-finished"${running > 0 && ' hidden'}>
${downloadLinks(site.path(`/search/${id}`), site.path(`/rest/search/${id}`))}
${
  vouchedUserID(identity?.user) &&
  html`<details><summary>Save these results</summary><form class="fields" method="post" action="${site.path('/saved')}">${hiddenFields({ searchId: id })}
<label class="wide">Name for the saved results <input name="name" maxlength="200"></label><button>Save</button></form></details>`
}
</div></div>
<section id="languages" aria-label="Hits by language">${parts.languages}</section>
<p class="resort"><button id="sort-again" class="small" hidden>Sort the rows that came later</button></p>
${table}
<section id="locked">${parts.locked}</section><section id="failed">${parts.failed}</section><section id="none">${parts.none}</section>
</div>`;
}
