import { EXPORT_FORMATS, type ExportFormat } from '../../../export/formats.js';
import { describeDiagnostic, OUT_OF_RANGE } from '../../../sru/diagnostics.js';
import type { Diagnostic } from '../../../sru/model.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { plural } from '../layout.js';

// Shared by the pages of searches and of saved results.

const FORMAT_NAMES: Record<ExportFormat, string> = {
  text: 'Text',
  csv: 'CSV',
  excel: 'Excel',
  ods: 'ODS',
  tcf: 'TCF',
};

export function downloadLinks(path: string, label = 'Download'): Markup {
  return html`<p class="actions">${label}: ${EXPORT_FORMATS.map((format) => html`<a href="${path}?format=${format}">${FORMAT_NAMES[format]}</a>`)}</p>`;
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
