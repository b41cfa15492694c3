import { compare } from '../analysis/compare.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import { fingerprint } from '../crypto/secrets.js';
import { SAVED_SERVER } from '../database/tables.js';
import { vouchedUserID } from '../identity/identity.js';
import type { Operation } from '../permissions/decision-table.js';
import {
  savedOutcome,
  savedProblem,
  savedTotal,
  savedTotals,
  type ResultWithHits,
  type Saved,
  type SavedSummary,
} from '../saved/model.js';
import { unpackHits } from '../search/packed-hits.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import { sharing, type Shares } from './account/sharing.js';
import { comparison, type Grouping } from './analysis/comparison.js';
import { countLinks } from './analysis/line-counts.js';
import { reference } from './analysis/reference.js';
import { sampleHeading } from './analysis/sample.js';
import { dangerousAction } from './components/dangerous-action.js';
import { textField } from './components/fields.js';
import { form } from './components/form.js';
import { notice } from './components/notice.js';
import { facts, table } from './components/table.js';
import { code, joined, link, loginLink, plural, time } from './components/text.js';
import { html, type Content } from './html.js';
import { budgetNote } from './licences/notes.js';
import type { Page, View } from './page.js';
import { hitList } from './search/hits.js';
import { headline, languageChart } from './search/overview.js';
import { diagnosticLines, downloadLinks, INCOMPLETE_DOWNLOAD, resultHeading } from './search/result-parts.js';

const VISIBILITIES: Record<SavedSummary['visibility'], string> = {
  private: 'Private',
  public: 'Public',
  permanent: 'Published for good',
  'taken-down': 'Taken down by an administrator',
};
const WITHHELD =
  'This resource is restricted, so its hits are for the owner alone. Run the query to see what your own login finds.';

export function savedListPage(view: View, summaries: Lazy<SavedSummary>): Page {
  const rows = lazily(summaries, ({ id, name, query, searchedAt, owned, visibility }) => [
    link(view, `/saved/${id}`, name),
    code(query),
    time(searchedAt),
    owned ? VISIBILITIES[visibility] : 'Shared with you',
  ]);
  const whenEmpty = vouchedUserID(view.identity?.user)
    ? 'Nothing yet. When a search has finished, you can save it above its results.'
    : 'Nothing is shared with you. Saving needs a userID that your institution vouches for, and your login has none.';
  return {
    title: 'Saved results',
    body: table('Saved results', ['Name', 'Query', 'Searched', 'Visibility'], rows, whenEmpty),
  };
}

const anchorOf = (variant: number, resourceId: string): string =>
  `lines-${variant}-${fingerprint(resourceId).slice(0, 10)}`;

function savedResult(result: ResultWithHits, queries: string[] = []): Content {
  const { resourceId, variant = 0, title, institution, count, hits, withheld, problem, diagnostics } = result;
  if (!withheld && !problem && count + diagnostics.length === 0) return undefined;
  return html`
    <section class="result" id="${anchorOf(variant, resourceId)}">
      ${resultHeading(queries[variant] ? `${title}: ${queries[variant]}` : title, institution, count, savedTotal(result))}
      ${withheld && !problem && notice('warning', WITHHELD)}
      ${problem && notice('warning', problem)}
      ${diagnosticLines(diagnostics.filter(({ details }) => !problem || details !== problem))}
      ${count > 0 && hitList(lazily(hits(), unpackHits), 'layers')}
    </section>
  `;
}

function management(
  view: View,
  { id, name, visibility, owned }: Saved,
  allowed: Operation[],
  shares: Shares,
): Content {
  if (allowed.every((operation) => operation === 'read')) return undefined;
  const path = `/saved/${id}`;
  const mayPublish = allowed.includes('publish') && visibility !== 'taken-down';
  const publishing =
    visibility === 'public'
      ? { action: `${path}/unpublish`, button: 'Unpublish' }
      : { action: `${path}/publish`, button: 'Publish' };
  const forGood = { action: `${path}/publish-for-good`, button: 'Publish for good' };
  const fields = [textField({ name: 'name', label: 'Name', maxLength: 200, value: name })];
  return html`
    <section class="card">
      <h2>Manage</h2>
      ${allowed.includes('write') && form(view, { action: `${path}/rename`, fields, button: 'Rename' })}
      <div class="actions">
        ${mayPublish && form(view, publishing)}
        ${owned && mayPublish && dangerousAction(view, forGood)}
        ${allowed.includes('delete') && dangerousAction(view, { action: `${path}/delete`, button: 'Delete' })}
      </div>
      ${owned && html`<h3>Share with a group</h3>${sharing(view, { server: SAVED_SERVER, id }, shares)}`}
    </section>
  `;
}

/** What stands above the lines: the shares of a comparison, or the totals and downloads. */
function overview(
  view: View,
  catalogue: Catalogue,
  saved: Saved,
  results: ResultWithHits[],
  group: Grouping,
): Content {
  const { id, queries, sample } = saved;
  const path = `/saved/${id}`;
  const totals = savedTotals(saved, results);
  if (queries)
    return comparison(view, {
      ...{ compared: compare(queries, totals), group, downloadRoute: `${path}/download?` },
      groupRoute: (other) => `${path}?group=${other}#comparison`,
      linesRoute: (index, { resource }) =>
        `${path}${group === 'language' ? '' : `?group=${group}`}#${anchorOf(index, resource.id)}`,
    });
  const tallies = results.map((result) => ({
    ...savedTotal(result),
    outcome: savedOutcome(result),
    languages: result.languages,
  }));
  const lines = results.reduce((sum, { count }) => sum + count, 0);
  return html`
    ${sample && sampleHeading(sample, totals.flat())}
    <div id="headline">${headline(tallies, false)}</div>
    <p>${plural(lines, 'line')} of them ${lines === 1 ? 'is' : 'are'} kept here.</p>
    <section aria-label="Hits by language">${languageChart(tallies)}</section>
    ${downloadLinks(view, path, `/api${path}`, sample !== undefined)}
    ${!sample && results.some(savedProblem) && INCOMPLETE_DOWNLOAD}
    ${
      !sample &&
      budgetNote(
        view,
        results.map(({ resourceId }) => catalogue.describe(resourceId)),
      )
    }
    ${countLinks(view, path)}
  `;
}

export function savedPage(
  view: View,
  { saved, results, group }: { saved: Saved; results: ResultWithHits[]; group: Grouping },
  allowed: Operation[],
  shares: Shares,
  catalogue: Catalogue,
): Page {
  const { id, name, query, queries, queryType, searchedAt, visibility } = saved;
  const path = `/saved/${id}`;
  const titles = [...new Map(results.map(({ resourceId, title }) => [resourceId, title])).values()];
  const about = {
    Query: html`${joined((queries ?? [query]).map(code), ', ')} (${queryType})`,
    Searched: time(searchedAt),
    Resources: html`<details><summary>Those that were searched</summary>${titles.join(', ')}</details>`,
    Visibility: VISIBILITIES[visibility],
    [visibility === 'permanent' ? 'Link to cite' : 'Link']:
      html`<code id="link">${view.site.url(path)}</code>`,
  };
  return {
    title: name,
    script: 'search',
    body: html`
      ${facts(about)}
      ${reference(view, saved, results)}
      <div class="actions">
        ${form(view, { action: `${path}/run`, button: 'Run again' })}
        ${!view.identity?.user && loginLink(view, 'Log in first, for restricted resources')}
      </div>
      ${management(view, saved, allowed, shares)}
      ${overview(view, catalogue, saved, results, group)}
      <h2>Hits</h2>
      ${lazily(results, (result) => savedResult(result, queries))}
    `,
  };
}
