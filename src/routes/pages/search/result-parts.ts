import { describeDiagnostic, OUT_OF_RANGE, PARTIAL_RESULTS } from '../../../sru/diagnostics.js';
import type { Diagnostic } from '../../../sru/model.js';
import type { Total } from '../../../sru/totals.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { hitsText } from './overview.js';

// Shared by the pages of searches and of saved results.

/** `page` is the path of the search or saved result, and `api` that of its download in the Java backend's formats. */
export function downloadLinks(page: string, api: string): Markup {
  const link = (path: string, format: string, name: string): Markup =>
    html`<a href="${path}/download?format=${format}">${name}</a>`;
  return html`<form class="actions all-hits" method="post" action="${page}/all-hits"><span>Download the loaded lines:</span>
${[link(page, 'csv', 'CSV'), link(page, 'excel', 'Excel'), link(page, 'jsonl', 'JSON lines'), link(api, 'text', 'Text'), link(api, 'tcf', 'TCF')]}
<input type="hidden" name="spreadsheet" value="true"><button class="small">Download all hits</button><span class="quiet" role="status"></span></form>`;
}

export const INCOMPLETE_DOWNLOAD = html`<p class="quiet">The loaded lines are not all hits. CSV, Excel and JSON lines have a row with a <code>problem</code> for each resource that lacks some. Text and TCF cannot name what is missing.</p>`;

export function diagnosticLines(diagnostics: Diagnostic[]): Content {
  return diagnostics
    .filter(({ uri }) => uri !== OUT_OF_RANGE)
    .map((diagnostic) =>
      diagnostic.uri === PARTIAL_RESULTS
        ? html`<p class="notice warning">${describeDiagnostic(diagnostic)}</p>`
        : html`<p class="quiet">The endpoint says: ${describeDiagnostic(diagnostic)}</p>`,
    );
}

export function resultHeading(title: string, institution: string, count: number, total: Total): Markup {
  const hits = count > 0 && ` · ${total.total > count ? `${count} of ` : ''}${hitsText(total)}`;
  return html`<h3>${title} <small>${institution}${hits}</small></h3>`;
}
