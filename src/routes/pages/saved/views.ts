import type { Operation } from '../../../permissions/decision-table.js';
import {
  savedProblem,
  savedTotal,
  type ResultWithHits,
  type Saved,
  type SavedSummary,
} from '../../../saved/model.js';
import { unpackHits } from '../../../search/packed-hits.js';
import { lazily, type Lazy } from '../../../streaming/lazy-text.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { actionButton, loginLink, table, time, type Page, type View } from '../layout.js';
import { hitList } from '../search/hits.js';
import {
  diagnosticLines,
  downloadLinks,
  INCOMPLETE_DOWNLOAD,
  resultHeading,
} from '../search/result-parts.js';

const VISIBILITIES: Record<SavedSummary['visibility'], string> = {
  private: 'Private',
  public: 'Public',
  permanent: 'Published for good',
  'taken-down': 'Taken down by an administrator',
};

export function savedListPage({ site }: View, summaries: Lazy<SavedSummary>): Page {
  const rows = lazily(summaries, ({ id, name, query, searchedAt, owned, visibility }) => [
    html`<a href="${site.path(`/saved/${id}`)}">${name}</a>`,
    html`<code>${query}</code>`,
    time(searchedAt),
    owned ? VISIBILITIES[visibility] : 'Shared with you',
  ]);
  const whenEmpty = 'Nothing yet. When a search has finished, you can save it above its results.';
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
  return html`<section class="result">${[
    resultHeading(title, institution, count, savedTotal(result)),
    withheld &&
      html`<p class="notice warning">This resource is restricted, so its hits are for the owner alone. Run the query to see what your own login finds.</p>`,
    problem && html`<p class="notice warning">${problem}</p>`,
    diagnosticLines(diagnostics),
    count > 0 && hitList(lazily(hits(), unpackHits), 'layers'),
  ]}</section>`;
}

function management(
  path: string,
  { name, visibility, owned }: Saved,
  allowed: Operation[],
  sharing: Content,
): Content {
  const mayPublish = allowed.includes('publish') && visibility !== 'taken-down';
  const controls: Content[] = [
    allowed.includes('write') &&
      html`<form class="fields" method="post" action="${path}/rename"><label class="wide">Name <input name="name" value="${name}" required maxlength="200"></label><button>Rename</button></form>`,
    html`<div class="actions">${[
      mayPublish &&
        (visibility === 'public'
          ? actionButton(`${path}/unpublish`, 'Unpublish')
          : actionButton(`${path}/publish`, 'Publish')),
      allowed.includes('delete') && actionButton(`${path}/delete`, 'Delete'),
    ]}</div>`,
    owned && html`<h3>Share with a group</h3>${sharing}`,
    owned &&
      mayPublish &&
      html`<h3>Publish for good</h3><form class="fields" method="post" action="${path}/publish-for-good">
<label class="inline"><input type="checkbox" required> I know that I can then never change, unpublish or delete it</label><button>Publish for good</button></form>`,
  ];
  return (
    allowed.some((operation) => operation !== 'read') &&
    html`<section class="card"><h2>Manage</h2>${controls}</section>`
  );
}

export function savedPage(view: View, saved: Saved, allowed: Operation[], sharing: Content): Page {
  const { site, identity } = view;
  const { id, name, query, queryType, searchedAt, visibility, results } = saved;
  const path = site.path(`/saved/${id}`);
  const link: Markup = html`<code id="link">${site.url(`/saved/${id}`)}</code>`;
  return {
    title: name,
    script: 'search',
    body: html`<dl class="facts">
<dt>Query</dt><dd><code>${query}</code> (${queryType})</dd>
<dt>Searched</dt><dd>${time(searchedAt)}</dd>
<dt>Resources</dt><dd><details><summary>Those that were searched</summary>${lazily(results(), ({ title }, index) => [index > 0 && ', ', title])}</details></dd>
<dt>Visibility</dt><dd>${VISIBILITIES[visibility]}</dd>
<dt>${visibility === 'permanent' ? 'Link to cite' : 'Link'}</dt><dd>${link}</dd>
</dl>
<div class="actions">${actionButton(`${path}/run`, identity?.user ? 'Run this query under your login' : 'Run this query')}${!identity?.user && loginLink(view, 'Log in first, for restricted resources')}</div>
${downloadLinks(site.path(`/saved/${id}`), site.path(`/api/saved/${id}`))}
${downloadNote(saved)}
${management(path, saved, allowed, sharing)}
<h2>Hits</h2>
${lazily(results(), savedResult)}`,
  };
}
