import type { Catalogue } from '../../../catalogue/catalogue.js';
import { EXPORT_FORMATS, type ExportFormat } from '../../../export/formats.js';
import { vouchedUserID } from '../../../identity/identity.js';
import { countIn, totalOf, type Result, type Search } from '../../../search/model.js';
import { describeDiagnostic, OUT_OF_RANGE } from '../../../sru/diagnostics.js';
import type { Diagnostic } from '../../../sru/model.js';
import { lazily } from '../../../streaming/lazy-text.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { actionButton, hiddenFields, plural, type View } from '../layout.js';
import { explainProblem, institutionOf, titleOf } from './form.js';
import { hitList } from './hits.js';

const FORMAT_NAMES: Record<ExportFormat, string> = {
  text: 'Text',
  csv: 'CSV',
  excel: 'Excel',
  ods: 'ODS',
  tcf: 'TCF',
};

export function downloadLinks(path: string): Markup {
  return html`<p class="actions">Download: ${EXPORT_FORMATS.map((format) => html`<a href="${path}?format=${format}">${FORMAT_NAMES[format]}</a>`)}</p>`;
}

export function diagnosticLines(diagnostics: Diagnostic[]): Content {
  return diagnostics
    .filter(({ uri }) => uri !== OUT_OF_RANGE)
    .map((diagnostic) => html`<p class="quiet">The endpoint says: ${describeDiagnostic(diagnostic)}</p>`);
}

export function resultHeading(title: string, institution: string, count: number, total: number): Markup {
  const hits = count > 0 && ` · ${total > count ? `${count} of ` : ''}${plural(total, 'hit')}`;
  return html`<h3>${title} <small>${institution}${hits}</small></h3>`;
}

/**
 * Renders one resource's result. A result with nothing to show becomes a hidden placeholder, which the page's
 * script can replace when an update arrives.
 */
export function resultSection(
  view: View,
  catalogue: Catalogue,
  search: Search,
  result: Result,
  position: number,
): Markup {
  const { count, failure, accessProblem, state, more } = result;
  const hasContent =
    count > 0 ||
    failure ||
    accessProblem ||
    state === 'cancelled' ||
    result.diagnostics.some(({ uri }) => uri !== OUT_OF_RANGE);
  if (!hasContent) return html`<section id="result-${position}" hidden></section>`;
  const resource = catalogue.describe(result.resourceId);
  const title = titleOf(resource);
  const mayLoad = state !== 'running' && (failure || state === 'cancelled' || more === 'likely');
  const label = count > 0 && !failure ? 'Load more' : 'Try again';
  return html`<section id="result-${position}" class="result" tabindex="-1">${[
    resultHeading(title, institutionOf(resource), count, totalOf(result)),
    accessProblem && html`<p class="notice warning">${explainProblem(view, accessProblem)}</p>`,
    failure && html`<p class="notice problem">${failure.message}</p>`,
    state === 'cancelled' && html`<p class="quiet">Stopped.</p>`,
    diagnosticLines(result.diagnostics),
    count > 0 && hitList(result.pages),
    mayLoad &&
      actionButton(
        view.site.path(`/search/${search.id}/more`),
        label,
        { position: String(position) },
        `${label}: ${title}`,
      ),
  ]}</section>`;
}

export function progressText({ results }: Search): string {
  const running = countIn(results, 'running');
  const hits = results.reduce((sum, { count }) => sum + count, 0);
  const withHits = results.filter(({ count }) => count > 0).length;
  const found = `${plural(hits, 'hit')} from ${withHits} of ${plural(results.length, 'resource')}`;
  return running > 0 ? `Searching: ${found}, ${running} to go.` : `${found}.`;
}

export function resultsBlock(view: View, catalogue: Catalogue, search: Search): Markup {
  const { site, identity } = view;
  const { id, results, revision } = search;
  const running = countIn(results, 'running');
  return html`<div id="results" data-stream="${site.path(`/search/${id}/stream`)}" data-revision="${revision}" data-running="${String(running > 0)}">
<h2>Results</h2>
<div id="while-running" class="actions"${running === 0 && ' hidden'}>
<progress aria-label="Resources that have answered" max="${results.length}" value="${results.length - running}"></progress>
${actionButton(site.path(`/search/${id}/stop`), 'Stop')}
</div>
<p id="progress-text" role="status">${progressText(search)}</p>
<div id="when-finished"${running > 0 && ' hidden'}>
${downloadLinks(site.path(`/rest/search/${id}/download`))}
${
  vouchedUserID(identity?.user) &&
  html`<details><summary>Save these results</summary><form class="fields" method="post" action="${site.path('/saved')}">${hiddenFields({ searchId: id })}
<label class="wide">Name for the saved results <input name="name" maxlength="200"></label><button>Save</button></form></details>`
}
</div>
${lazily([...results], (result, position) => resultSection(view, catalogue, search, result, position))}
</div>`;
}
