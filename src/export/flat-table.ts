import { stringify } from 'csv-stringify/sync';
import { lazily, type Lazy, type LazyText } from '../streaming/lazy-text.js';
import { piecesOf, type NextSlice } from '../streaming/text-stream.js';
import type { Cell } from './table.js';
import { workbook, XLSX_TYPE, type WriteRows } from './xlsx.js';
import { zipped } from './zip.js';

// Tables with one header, for dataframes and spreadsheets.

/** Fields beyond the table's columns go only into JSON lines. */
export type Row = Record<string, unknown>;

export const TABLE_FORMATS = {
  csv: { extension: 'csv', type: 'text/csv; charset=utf-8' },
  jsonl: { extension: 'jsonl', type: 'application/jsonl; charset=utf-8' },
  excel: { extension: 'xlsx', type: XLSX_TYPE },
};
export type TableFormat = keyof typeof TABLE_FORMATS;

export interface FlatTable {
  /** The name of its sheet in Excel. */
  name: string;
  columns: string[];
  rows: Lazy<Lazy<Row>>;
  /** The rows of a second sheet in Excel. It is called once all other rows are written. */
  about?: () => Lazy<unknown[]>;
}

export interface TableOptions {
  format: TableFormat;
  /** CSV then gets a byte-order mark, and an apostrophe before any text that begins like a formula. */
  forSpreadsheet: boolean;
}

const cellOf = (value: unknown): Cell =>
  typeof value === 'number'
    ? { text: String(value), isNumber: true }
    : { text: typeof value === 'string' ? value : '' };

/** Where spreadsheets split lines at semicolons, as in German, what follows one begins a cell. */
const withoutInnerFormulas = (value: unknown): unknown =>
  typeof value === 'string' ? value.replace(/;(?="?[=+@-])/g, ";'") : value;

function toExcel(
  { name, columns, rows, about }: FlatTable,
  nextSlice: NextSlice,
): AsyncGenerator<Buffer, void> {
  const heading = columns.map((text) => ({ text, bold: true }));
  const sheets: Record<string, WriteRows> = {
    [name]: (write) => [
      write(heading),
      lazily(rows, (list) => lazily(list, (row) => write(columns.map((column) => cellOf(row[column]))))),
    ],
  };
  if (about)
    sheets.About = (write) => lazily([about], (rowsOf) => lazily(rowsOf(), (row) => write(row.map(cellOf))));
  return zipped(workbook(sheets), nextSlice);
}

/** The file, made only as fast as it is read. What has arrived is sent before more rows are waited for. */
export async function* writeTable(
  table: FlatTable,
  { format, forSpreadsheet }: TableOptions,
  nextSlice: NextSlice,
): AsyncGenerator<Buffer, void> {
  if (format === 'excel') return yield* toExcel(table, nextSlice);
  const { columns, rows } = table;
  const csv = { record_delimiter: '\r\n', quoted_match: /[\r\n]/, escape_formulas: forSpreadsheet };
  const empty = Object.fromEntries(columns.map((column) => [column, null]));
  const write = (row: Row): LazyText =>
    format === 'csv'
      ? stringify(
          [columns.map((column) => (forSpreadsheet ? withoutInnerFormulas(row[column]) : row[column]))],
          csv,
        )
      : `${JSON.stringify({ ...empty, ...Object.fromEntries(Object.entries(row).filter(([, value]) => value !== undefined)) })}\n`;
  if (format === 'csv') yield Buffer.from(`${forSpreadsheet ? '\ufeff' : ''}${columns.join()}\r\n`);
  for await (const list of rows) {
    yield* piecesOf(lazily(list, write), nextSlice);
    await nextSlice();
  }
}
