import { isBudgetNote } from '../../search/outcome.js';
import { describeDiagnostic, OUT_OF_RANGE, PARTIAL_RESULTS } from '../../sru/diagnostics.js';
import type { Diagnostic } from '../../sru/model.js';
import type { Total } from '../../sru/totals.js';
import { formElement } from '../components/form.js';
import { notice } from '../components/notice.js';
import { link } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';
import { hitsText } from './overview.js';

// Shared by the pages of searches and of saved results.

/** `page` is the route of the search or saved result, and `api` that of its download in the Java backend's formats. */
export function downloadLinks(view: View, page: string, api: string): Markup {
  const format = (route: string, name: string, text: string): Markup =>
    link(view, `${route}/download?format=${name}`, text);
  const content = html`
    <span>Download the loaded lines:</span>
    ${format(page, 'csv', 'CSV')}
    ${format(page, 'excel', 'Excel')}
    ${format(page, 'jsonl', 'JSON lines')}
    ${format(api, 'text', 'Text')}
    ${format(api, 'tcf', 'TCF')}
    <button class="small">Download all hits</button>
    <span class="quiet" role="status"></span>
  `;
  const target = { action: `${page}/all-hits`, hidden: { spreadsheet: 'true' }, isRepeatable: true };
  return formElement(view, target, 'actions all-hits', content);
}

export const INCOMPLETE_DOWNLOAD = html`
  <p class="quiet">The loaded lines are not all hits. The column <code>problem</code> says where. Text and TCF cannot
    name what is missing.</p>
`;

export function diagnosticLines(diagnostics: Diagnostic[]): Content {
  return diagnostics
    .filter(({ uri }) => uri !== OUT_OF_RANGE)
    .map((diagnostic) =>
      isBudgetNote(diagnostic)
        ? notice('warning', diagnostic.details)
        : diagnostic.uri === PARTIAL_RESULTS
          ? notice('warning', describeDiagnostic(diagnostic))
          : html`<p class="quiet">The endpoint says: ${describeDiagnostic(diagnostic)}</p>`,
    );
}

export function resultHeading(title: string, institution: string, count: number, total: Total): Markup {
  const hits = count > 0 && ` · ${total.total > count ? `${count} of ` : ''}${hitsText(total)}`;
  return html`<h3>${title} <small>${institution}${hits}</small></h3>`;
}
