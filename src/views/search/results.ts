import type { Catalogue } from '../../catalogue/catalogue.js';
import { supports } from '../../catalogue/model.js';
import { fullTitleOf, institutionOf, languagesOf } from '../../catalogue/names.js';
import { countedBatches } from '../../export/batches.js';
import { countIn, isFinished, type Result, type Search } from '../../search/model.js';
import { outcomeOf, problemOf } from '../../search/outcome.js';
import { totalOf } from '../../sru/cursor.js';
import { describeTotal } from '../../sru/totals.js';
import { lazily } from '../../streaming/lazy-text.js';
import type { NextSlice } from '../../streaming/text-stream.js';
import { countLinks } from '../analysis/line-counts.js';
import { sampleForm } from '../analysis/sample.js';
import { thenAndNow, type Earlier } from '../analysis/then-and-now.js';
import { form } from '../components/form.js';
import { badge, notice } from '../components/notice.js';
import { code, link, plural } from '../components/text.js';
import { attributes, html, type Content, type Markup } from '../html.js';
import { budgetNote, licenceNote } from '../licences/notes.js';
import type { Page, View } from '../page.js';
import { concordance, FIRST_LINES, type LineOptions } from './concordance.js';
import { bar, headline, languageChart, tallied } from './overview.js';
import { incompleteSection, problemSections } from './problems.js';
import { missingFieldNotes, readingOf } from './query-help.js';
import { downloadLinks, INCOMPLETE_DOWNLOAD } from './result-parts.js';
import { saveForm, whatIsKept } from './save-form.js';

export interface ResultsView {
  view: View;
  catalogue: Catalogue;
  search: Search;
  nextSlice: NextSlice;
  isQueued: () => boolean;
  earlier?: Earlier;
}

export const COLUMNS = { title: 'Resource', institution: 'Institution', language: 'Language', hits: 'Hits' };
export type Column = keyof typeof COLUMNS;

export const QUEUE_NOTICE = html`<p role="status">You are in a queue, since others are searching too. Lines appear as your turns come.</p>`;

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
  const action = `/search/${search.id}/more`;
  return concordance(
    { view, action, title: fullTitleOf(resource), language: resource.languages[0], result, position },
    options,
    nextSlice,
  );
}

/** One resource in the table. Its link leads to a page with its lines, which the script shows in place. */
export function resultRow(
  page: ResultsView,
  result: Result,
  position: number,
  { lines, largest = 1 }: { lines?: LineOptions; largest?: number },
): Markup {
  const resource = page.catalogue.describe(result.resourceId);
  const { total } = totalOf(result);
  const hasRemarks = problemOf(result) !== undefined && result.state !== 'running';
  const title = link(page.view, `/search/${page.search.id}/results/${position}`, fullTitleOf(resource));
  return html`
    <tbody id="result-${position}" data-hits="${total}">
      <tr>
        <th scope="row">${title}${hasRemarks && [' ', badge('warning', 'Note')]}${licenceNote(page.view, resource)}</th>
        <td>${institutionOf(resource)}</td>
        <td>${languagesOf(resource)}</td>
        <td>${describeTotal(totalOf(result))}</td>
        <td>${bar(total, largest)}</td>
      </tr>
      ${lines && html`<tr class="open"><td colspan="5">${linesOf(page, result, position, lines)}</td></tr>`}
    </tbody>
  `;
}

function sortedPositions({ search, catalogue }: ResultsView, column: Column): number[] {
  const textOf = { title: fullTitleOf, institution: institutionOf, language: languagesOf, hits: () => '' }[
    column
  ];
  const { compare } = new Intl.Collator('en', { numeric: true });
  return positionsWithHits(search)
    .map((position) => {
      const result = search.results[position] as Result;
      return { position, text: textOf(catalogue.describe(result.resourceId)), total: totalOf(result).total };
    })
    .sort((a, b) => compare(a.text, b.text) || b.total - a.total)
    .map(({ position }) => position);
}

/** How the table is shown. Without `open`, its first rows are open. */
export interface TableState {
  order: Column;
  open?: Map<number, LineOptions>;
}

function resultTable(page: ResultsView, { order, open }: TableState): Markup {
  const results = [...page.search.results];
  const positions = sortedPositions(page, order);
  const largest = positions.reduce(
    (most, position) => Math.max(most, totalOf(results[position] as Result).total),
    1,
  );
  const headings = Object.entries(COLUMNS).map(([column, name]) => {
    const direction = column === 'hits' ? 'descending' : 'ascending';
    const layout = attributes({
      colspan: column === 'hits' ? 2 : undefined,
      'aria-sort': column === order ? direction : undefined,
    });
    return html`<th scope="col"${layout}>${link(page.view, `/search/${page.search.id}?order=${column}#hits`, name)}</th>`;
  });
  const rows = lazily(positions, (position, index) =>
    resultRow(page, results[position] as Result, position, {
      lines: open ? open.get(position) : index < OPEN_AT_ONCE ? FIRST_LINES : undefined,
      largest,
    }),
  );
  return html`
    <table id="hits" data-open="${OPEN_AT_ONCE}" aria-label="Resources with hits"${positions.length === 0 && ' hidden'}>
      <thead><tr>${headings}</tr></thead>
      ${rows}
    </table>
  `;
}

/** The parts of the page that change when more lines are loaded, by the id of the element that holds each. */
function totalParts({ view, catalogue, search }: ResultsView): Record<string, Content> {
  const { results } = search;
  const totals = tallied(results, catalogue);
  const isIncomplete = results.some(
    (result) => result.more === 'likely' || result.first > 1 || problemOf(result),
  );
  const personal = results
    .filter((result) => result.personal)
    .map(({ resourceId }) => catalogue.describe(resourceId));
  return {
    headline: headline(totals),
    languages: languageChart(totals),
    'what-is-kept': whatIsKept([search]),
    incomplete: incompleteSection(catalogue, search),
    'download-note': [isIncomplete && INCOMPLETE_DOWNLOAD, budgetNote(view, personal)],
  };
}

/** Goes with lines that were just loaded, so that the script can correct the numbers elsewhere on the page. */
export function corrections(page: ResultsView, result: Result, position: number): Markup {
  const parts = Object.entries(totalParts(page)).map(
    ([id, part]) => html`<template data-part="${id}">${part}</template>`,
  );
  return html`${parts}<template data-row>${resultRow(page, result, position, {})}</template>`;
}

/** The parts of the page that are replaced as results arrive. */
export function summaryParts(page: ResultsView): Record<string, Content> {
  const { view, catalogue, search, earlier } = page;
  return {
    ...totalParts(page),
    queue: page.isQueued() && QUEUE_NOTICE,
    'then-and-now':
      earlier &&
      isFinished(search) &&
      thenAndNow(view, earlier, [search.request.query], [countedBatches(search, catalogue)]),
    ...problemSections(view, catalogue, search),
  };
}

function notesOn({ catalogue, search: { request, results } }: ResultsView): string[] {
  const chosen = results.map(({ resourceId }) => catalogue.describe(resourceId));
  const asked = chosen.filter((resource) => supports(resource, request.queryType));
  const skipped = chosen.length - asked.length;
  return [
    ...(skipped > 0
      ? [`Not searched: ${plural(skipped, 'chosen resource')} that cannot take this type of query.`]
      : []),
    ...missingFieldNotes(request.query, readingOf(request), asked),
  ];
}

const PROBLEM_SECTIONS = ['incomplete', 'locked', 'failed', 'unsupported', 'none'];

export function resultsBlock(page: ResultsView, table: TableState): Markup {
  const { view } = page;
  const { id, results, revision } = page.search;
  const running = countIn(results, 'running');
  const parts = summaryParts(page);
  const state = attributes({
    'data-address': view.site.path(`/search/${id}`),
    'data-stream': view.site.path(`/search/${id}/stream`),
    'data-revision': revision,
    class: running > 0 ? 'streaming' : undefined,
  });
  const progress = attributes({ max: results.length, value: results.length - running });
  return html`
    <div id="results"${state}>
      <div id="headline">${parts.headline}</div>
      <p id="announcement" class="for-screen-readers" role="status"></p>
      ${notesOn(page).map((note) => notice('warning', note))}
      <div class="toolbar">
        <div id="while-running" class="actions"${running === 0 && ' hidden'}>
          <progress aria-label="Resources that have answered"${progress}></progress>
          ${form(view, { action: `/search/${id}/stop`, button: 'Stop', isRepeatable: true })}
          <div id="queue">${parts.queue}</div>
        </div>
        <div id="when-finished"${running > 0 && ' hidden'}>
          ${downloadLinks(view, `/search/${id}`, `/rest/search/${id}`)}
          <div id="download-note">${parts['download-note']}</div>
          ${countLinks(view, `/search/${id}`)}
          ${sampleForm(view, id)}
          ${saveForm(view, [page.search])}
        </div>
      </div>
      <section id="then-and-now">${parts['then-and-now']}</section>
      <section id="languages" aria-label="Hits by language">${parts.languages}</section>
      <p class="resort"><button id="sort-again" class="small" hidden>Sort the rows that came later</button></p>
      ${resultTable(page, table)}
      ${PROBLEM_SECTIONS.map((name) => html`<section id="${name}">${parts[name]}</section>`)}
    </div>
  `;
}

/** One resource's lines as a page of their own. */
export function linesPage(
  { view, catalogue, search }: ResultsView,
  result: Result,
  position: number,
  lines: Content,
): Page {
  const resource = catalogue.describe(result.resourceId);
  const back = link(view, `/search/${search.id}#result-${position}`, 'All results');
  return {
    title: fullTitleOf(resource),
    script: 'search',
    body: html`<p>${institutionOf(resource)} · ${code(search.request.query)} · ${back}</p>${lines}`,
  };
}
