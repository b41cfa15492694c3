import { stringify } from 'csv-stringify/sync';
import { shortestCode } from '../../sru/languages.js';
import type { Hit } from '../../sru/model.js';
import { withoutForbiddenCharacters, xml, xmlDocument } from '../../xml/markup.js';
import { inLanguage, type ExportPart } from './language-filter.js';
import { ODS_TYPE, toOds } from './ods.js';
import { toTable } from './table.js';

const EXCEL_CELL_LENGTH = 32_767;
const EXCEL_COLUMNS = 16_384;

function toText(hits: Hit[]): string {
  return hits.map(({ text }) => `${text.replace(/[\r\n]+/g, ' ')}\n`).join('');
}

function toCsv(hits: Hit[]): string {
  const rows = toTable(hits).map((row) => row.map(({ text }) => text));
  // A spreadsheet would run a cell that begins like a formula, so that gets an apostrophe in front.
  return stringify(rows, { delimiter: ';', quoted: true, quoted_empty: true, escape_formulas: true });
}

async function toExcel(hits: Hit[]): Promise<Buffer> {
  const { default: writeExcelFile } = await import('write-excel-file/node');
  const rows = toTable(hits).map((row) =>
    row.slice(0, EXCEL_COLUMNS).map(({ text, bold }) => ({
      type: String,
      value: withoutForbiddenCharacters(text.slice(0, EXCEL_CELL_LENGTH)),
      fontWeight: bold ? ('bold' as const) : undefined,
    })),
  );
  return writeExcelFile(rows, { sheet: 'Hits' }).toBuffer();
}

/** WebLicht's Text Corpus Format 0.4, with the text layer that its tool chains begin from. */
function toTcf(hits: Hit[], language: string): string {
  return xmlDocument(xml`<D-Spin xmlns="http://www.dspin.de/data" version="0.4">
<MetaData xmlns="http://www.dspin.de/data/metadata"/>
<TextCorpus xmlns="http://www.dspin.de/data/textcorpus" lang="${language}"><text>${toText(hits)}</text></TextCorpus>
</D-Spin>`);
}

const FORMATS = {
  text: { extension: 'txt', type: 'text/plain; charset=utf-8', write: toText },
  csv: { extension: 'csv', type: 'text/csv; charset=utf-8', write: toCsv },
  excel: {
    extension: 'xlsx',
    type: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
    write: toExcel,
  },
  ods: { extension: 'ods', type: ODS_TYPE, write: (hits: Hit[]) => toOds(toTable(hits)) },
  tcf: { extension: 'xml', type: 'text/tcf+xml; charset=utf-8', write: toTcf },
};

export type ExportFormat = keyof typeof FORMATS;
export const EXPORT_FORMATS = Object.keys(FORMATS) as ExportFormat[];

export interface ExportJob {
  parts: ExportPart[];
  format: ExportFormat;
  filterLanguage?: string;
  searchLanguage?: string;
}

export function downloadHeaders(query: string, format: ExportFormat): Record<string, string> {
  const { extension, type } = FORMATS[format];
  const words = [...query.normalize().replace(/[^\p{L}\p{M}\p{N}]+/gu, '_')]
    .slice(0, 50)
    .join('')
    .replace(/^_|_$/g, '');
  const name = `ClarinFederatedContentSearch-${words || 'search'}.${extension}`;
  const disposition = `attachment; filename="${name.replace(/[^\w.-]/gu, '_')}"; filename*=UTF-8''${encodeURIComponent(name)}`;
  return { 'content-type': type, 'content-disposition': disposition };
}

export async function writeExport({
  parts,
  format,
  filterLanguage,
  searchLanguage,
}: ExportJob): Promise<Buffer> {
  const hits = filterLanguage ? await inLanguage(parts, filterLanguage) : parts.flatMap((part) => part.hits);
  const [declared, another] = new Set(parts.flatMap((part) => (part.hits.length > 0 ? part.languages : [])));
  // The frontend says "mul" for any language.
  const language = [filterLanguage, searchLanguage, another ? undefined : declared].find(
    (code) => code && code !== 'mul',
  );
  return Buffer.from(await FORMATS[format].write(hits, language ? shortestCode(language) : 'unknown'));
}
