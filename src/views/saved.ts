import type { Catalogue } from '../catalogue/catalogue.js';
import { SAVED_SERVER } from '../database/tables.js';
import { vouchedUserID } from '../identity/identity.js';
import type { Operation } from '../permissions/decision-table.js';
import {
  savedProblem,
  savedTotal,
  type ResultWithHits,
  type Saved,
  type SavedSummary,
} from '../saved/model.js';
import { unpackHits } from '../search/packed-hits.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import { sharing, type Shares } from './account/sharing.js';
import { dangerousAction } from './components/dangerous-action.js';
import { textField } from './components/fields.js';
import { form } from './components/form.js';
import { notice } from './components/notice.js';
import { facts, table } from './components/table.js';
import { code, link, loginLink, time } from './components/text.js';
import { html, type Content, type Markup } from './html.js';
import { budgetNote } from './licences/notes.js';
import type { Page, View } from './page.js';
import { hitList } from './search/hits.js';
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

async function* downloadNote({ results }: Saved): AsyncGenerator<Markup, void, void> {
  for await (const result of results()) if (savedProblem(result)) return yield INCOMPLETE_DOWNLOAD;
}

function savedResult(result: ResultWithHits): Content {
  const { title, institution, count, hits, withheld, problem, diagnostics } = result;
  if (!withheld && !problem && count + diagnostics.length === 0) return undefined;
  return html`
    <section class="result">
      ${resultHeading(title, institution, count, savedTotal(result))}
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

export function savedPage(
  view: View,
  saved: Saved,
  allowed: Operation[],
  shares: Shares,
  catalogue: Catalogue,
): Page {
  const { id, name, query, queryType, searchedAt, visibility, results } = saved;
  const path = `/saved/${id}`;
  const user = view.identity?.user;
  const titles = lazily(results(), ({ title }, index) => [index > 0 && ', ', title]);
  const about = {
    Query: html`${code(query)} (${queryType})`,
    Searched: time(searchedAt),
    Resources: html`<details><summary>Those that were searched</summary>${titles}</details>`,
    Visibility: VISIBILITIES[visibility],
    [visibility === 'permanent' ? 'Link to cite' : 'Link']:
      html`<code id="link">${view.site.url(path)}</code>`,
  };
  return {
    title: name,
    script: 'search',
    body: html`
      ${facts(about)}
      <div class="actions">
        ${form(view, { action: `${path}/run`, button: user ? 'Run this query under your login' : 'Run this query' })}
        ${!user && loginLink(view, 'Log in first, for restricted resources')}
      </div>
      ${downloadLinks(view, path, `/api${path}`)}
      ${downloadNote(saved)}
      ${budgetNote(
        view,
        lazily(results(), ({ resourceId }) => catalogue.describe(resourceId)),
      )}
      ${management(view, saved, allowed, shares)}
      <h2>Hits</h2>
      ${lazily(results(), savedResult)}
    `,
  };
}
