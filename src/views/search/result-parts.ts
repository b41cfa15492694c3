import type { FailureCode } from '../../errors.js';
import type { Result } from '../../search/model.js';
import { isBudgetNote } from '../../search/outcome.js';
import { describeDiagnostic, OUT_OF_RANGE, PARTIAL_RESULTS } from '../../sru/diagnostics.js';
import type { Diagnostic } from '../../sru/model.js';
import type { Total } from '../../sru/totals.js';
import { select } from '../components/fields.js';
import { formElement } from '../components/form.js';
import { notice } from '../components/notice.js';
import { link } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';
import { hitsText } from './overview.js';

// Shared by the pages of searches and of saved results.

/** `page` is the route of the search or saved result, and `api` that of its download in the Java backend's formats. */
export function downloadLinks(view: View, page: string, api: string, isSample = false): Markup {
  const format = (route: string, name: string, text: string): Markup =>
    link(view, `${route}/download?format=${name}`, text);
  const content = html`
    <span>Download the ${isSample ? 'sample' : 'loaded lines'}:</span>
    ${format(page, 'csv', 'CSV')}
    ${format(page, 'excel', 'Excel')}
    ${format(page, 'jsonl', 'JSON lines')}
    ${format(api, 'text', 'Text')}
    ${format(api, 'tcf', 'TCF')}
    <span class="actions"${isSample && ' hidden'}>
      <button class="small">Download all hits</button>
      <label>as ${select(
        'format',
        [
          ['csv', 'CSV'],
          ['jsonl', 'JSON lines'],
        ],
        'csv',
      )}</label>
    </span>
    <span class="quiet" role="status"></span>
  `;
  const target = { action: `${page}/all-hits`, hidden: { spreadsheet: 'true' }, isRepeatable: true };
  return formElement(view, target, 'actions all-hits', content);
}

export const INCOMPLETE_DOWNLOAD = html`
  <p class="quiet">The loaded lines are not all hits. The column <code>problem</code> says where. Text and TCF cannot
    name what is missing.</p>
`;

const DOWN = "The centre's server is not working at present. That is not due to your query. Try again later.";
const UNUSABLE = "The centre's server gave no usable answer. Try again, or try a simpler query.";
const MISCONFIGURED = "The centre's server cannot be used until the centre or our operator mends it.";
const MEANINGS: Partial<Record<FailureCode, string>> = {
  ...{ unreachable: DOWN, 'connection-closed': DOWN, skipped: DOWN },
  ...{ 'http-status': UNUSABLE, 'bad-reply': UNUSABLE, 'cut-short': UNUSABLE },
  ...{ certificate: MISCONFIGURED, 'private-address': MISCONFIGURED, redirect: MISCONFIGURED },
  timeout: "The centre's server took too long. Try again, or try a rarer word or a simpler query.",
  busy: "The centre's server is busy. Try again in a few minutes.",
  'too-large': "The centre's answer was too large for us. Try a rarer word.",
};

/** What a failure means for a researcher, and in small print its cause, which the centre may ask for. */
export function failureText({ code, message }: NonNullable<Result['failure']>): Content {
  const meaning = MEANINGS[code];
  return meaning ? html`${meaning} <small>${message}</small>` : message;
}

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
