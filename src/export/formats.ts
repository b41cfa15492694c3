import { stringify } from 'csv-stringify/sync';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { Result } from '../search/model.js';
import { eachHit, type PackedHits } from '../search/packed-hits.js';
import { languageFilter } from '../sru/hit-language.js';
import { shortestCode } from '../sru/languages.js';
import { lazily, type Lazy, type LazyText } from '../streaming/lazy-text.js';
import { piecesOf, type NextSlice } from '../streaming/text-stream.js';
import { lazyXmlDocument, Markup, xml } from '../xml/markup.js';
import { TABLE_FORMATS, type TableFormat } from './flat-table.js';
import { ODS_TYPE, toOds } from './ods.js';
import { tableText, type EachHit } from './table.js';
import { toXlsx, XLSX_TYPE } from './xlsx.js';
import { zipped } from './zip.js';

/** The hits of one resource, with the languages that it declares. */
export interface ExportSource {
  languages: string[];
  count: number;
  hits(): PackedHits;
}

export interface ExportOptions {
  /** The resources whose hits are exported. It may be called more than once. */
  sources(): Lazy<ExportSource>;
  format: ExportFormat;
  filterLanguage?: string;
  searchLanguage?: string;
  /** If true, a CSV file begins with a byte-order mark, without which Excel does not read it as UTF-8. */
  forBrowser?: boolean;
}

export function sourcesOf(results: Result[], catalogue: Catalogue): ExportOptions['sources'] {
  return () =>
    lazily(results, ({ resourceId, count, pages }) => ({
      languages: catalogue.describe(resourceId).languages,
      count,
      hits: () => pages,
    }));
}

const lineOf = (text: string): string => `${text.replace(/[\r\n]+/g, ' ')}\n`;

function toCsv(hits: EachHit, { forBrowser }: ExportOptions): LazyText {
  // A cell that begins like a formula gets an apostrophe in front, because a spreadsheet would otherwise run it.
  const options = { delimiter: ';', quoted: true, quoted_empty: true, escape_formulas: true };
  return [
    forBrowser ? '\ufeff' : '',
    tableText(hits, (row) => stringify([row.map(({ text }) => text)], options)),
  ];
}

async function languageOf(wanted: ExportOptions): Promise<string> {
  const languages = new Set<string>();
  for await (const source of wanted.sources()) {
    for (const code of source.count > 0 ? source.languages : []) languages.add(code);
    if (languages.size > 1) break;
  }
  const [declared, another] = languages;
  // The frontend says "mul" for any language.
  const language = [wanted.filterLanguage, wanted.searchLanguage, another ? undefined : declared].find(
    (code) => code && code !== 'mul',
  );
  return language ? shortestCode(language) : 'unknown';
}

/** WebLicht's Text Corpus Format 0.4, with the text layer that its tool chains begin from. */
async function* toTcf(hits: EachHit, wanted: ExportOptions): AsyncGenerator<LazyText> {
  const lines = new Markup(hits(({ text }) => xml`${lineOf(text)}`.text));
  yield lazyXmlDocument(xml`<D-Spin xmlns="http://www.dspin.de/data" version="0.4">
<MetaData xmlns="http://www.dspin.de/data/metadata"/>
<TextCorpus xmlns="http://www.dspin.de/data/textcorpus" lang="${await languageOf(wanted)}"><text>${lines}</text></TextCorpus>
</D-Spin>`);
}

const FORMATS = {
  text: {
    extension: 'txt',
    type: 'text/plain; charset=utf-8',
    text: (hits: EachHit) => hits(({ text }) => lineOf(text)),
  },
  csv: { extension: 'csv', type: 'text/csv; charset=utf-8', text: toCsv },
  excel: { extension: 'xlsx', type: XLSX_TYPE, archive: toXlsx },
  ods: { extension: 'ods', type: ODS_TYPE, archive: toOds },
  tcf: { extension: 'xml', type: 'text/tcf+xml; charset=utf-8', text: toTcf },
};

export type ExportFormat = keyof typeof FORMATS;
export const EXPORT_FORMATS = Object.keys(FORMATS) as ExportFormat[];

export function downloadHeaders(query: string, format: ExportFormat | TableFormat): Record<string, string> {
  const { extension, type } = { ...FORMATS, ...TABLE_FORMATS }[format];
  const words = [...query.normalize().replace(/[^\p{L}\p{M}\p{N}]+/gu, '_')]
    .slice(0, 50)
    .join('')
    .replace(/^_|_$/g, '');
  const name = `ClarinFederatedContentSearch-${words || 'search'}.${extension}`;
  const disposition = `attachment; filename="${name.replace(/[^\w.-]/gu, '_')}"; filename*=UTF-8''${encodeURIComponent(name)}`;
  return { 'content-type': type, 'content-disposition': disposition };
}

/** Generates the export file, only as fast as it is read. */
export async function* writeExport(
  wanted: ExportOptions,
  nextSlice: NextSlice,
): AsyncGenerator<Buffer, void> {
  const hits: EachHit = (write) =>
    lazily(wanted.sources(), (source) => {
      const isKept = wanted.filterLanguage
        ? languageFilter(wanted.filterLanguage, source.languages)
        : () => true;
      return eachHit(source.hits(), (hit) => (isKept(hit) ? write(hit) : ''));
    });
  const format = FORMATS[wanted.format];
  yield* 'archive' in format
    ? zipped(format.archive(hits), nextSlice)
    : piecesOf(format.text(hits, wanted), nextSlice);
}
