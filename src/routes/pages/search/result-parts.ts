import { describeDiagnostic, OUT_OF_RANGE } from '../../../sru/diagnostics.js';
import type { Diagnostic } from '../../../sru/model.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { plural } from '../layout.js';

// Shared by the pages of searches and of saved results.

/** `page` is the path of the search or saved result, and `api` that of its download in the Java backend's formats. */
export function downloadLinks(page: string, api: string): Markup {
  const link = (path: string, format: string, name: string): Markup =>
    html`<a href="${path}/download?format=${format}">${name}</a>`;
  return html`<form class="actions all-hits" method="post" action="${page}/all-hits"><span>Download the loaded lines:</span>
${[link(page, 'csv', 'CSV'), link(page, 'excel', 'Excel'), link(page, 'jsonl', 'JSON lines'), link(api, 'text', 'Text'), link(api, 'tcf', 'TCF')]}
<input type="hidden" name="spreadsheet" value="true"><button class="small">Download all hits</button><span class="quiet" role="status"></span></form>`;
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
