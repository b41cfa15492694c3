import { lazily, type LazyText } from '../streaming/lazy-text.js';
import { lazyXmlDocument, Markup, xml, xmlDocument } from '../xml/markup.js';
import { tableText, type Cell, type EachHit } from './table.js';
import type { ZipEntries } from './zip.js';

// This module writes XLSX itself, because the libraries for the format build the whole workbook in memory.

const TYPE_PREFIX = 'application/vnd.openxmlformats-officedocument.spreadsheetml';
export const XLSX_TYPE = `${TYPE_PREFIX}.sheet`;

const SCHEMAS = 'http://schemas.openxmlformats.org';
const MAIN = `${SCHEMAS}/spreadsheetml/2006/main`;
const RELATIONSHIPS = `${SCHEMAS}/officeDocument/2006/relationships`;

// Excel does not open a file that exceeds these limits.
const MAX_CELL_LENGTH = 32_767;
const MAX_COLUMNS = 16_384;
const MAX_ROWS = 1_048_576;

const CUT_OFF: Cell[] = [{ text: 'A sheet holds no more rows. Download CSV for all hits.', bold: true }];

/** A, B, … Z, AA, AB, … */
function columnName(index: number): string {
  return (index >= 26 ? columnName(Math.floor(index / 26) - 1) : '') + String.fromCharCode(65 + (index % 26));
}

/** Gives the rows of a sheet, each written by `write`. */
export type WriteRows = (write: (row: Cell[]) => LazyText) => LazyText;

/**
 * Excel reads `_x0041_` as "A". Its own escape for that is one that openpyxl, and so pandas, leaves in an inline string.
 * So such a text is cut into runs, none of which holds a whole escape.
 */
function runsOf(text: string): Markup {
  const runs = text.split(/(?<=_)(?=x[\da-f]{4}_)/i).map((run) => xml`<t xml:space="preserve">${run}</t>`);
  return xml`${runs.length > 1 ? runs.map((run) => xml`<r>${run}</r>`) : runs}`;
}

/** Text is always an inline string, so no cell is ever a formula. */
function rowsOf(writeRows: WriteRows): LazyText {
  let count = 0;
  return writeRows((row) => {
    const number = ++count;
    if (number > MAX_ROWS) return '';
    const cells = lazily(
      number < MAX_ROWS ? row.slice(0, MAX_COLUMNS) : CUT_OFF,
      ({ text, bold, isNumber }, index) =>
        isNumber
          ? xml`<c r="${columnName(index)}${number}"><v>${text}</v></c>`
          : xml`<c r="${columnName(index)}${number}" t="inlineStr"${bold && xml` s="1"`}><is>${runsOf(text.slice(0, MAX_CELL_LENGTH))}</is></c>`,
    );
    return xml`<row r="${number}">${cells}</row>`.text;
  });
}

function relationships(targets: [type: string, target: string][]): string {
  const items = targets.map(
    ([type, target], index) =>
      xml`<Relationship Id="rId${index + 1}" Type="${RELATIONSHIPS}/${type}" Target="${target}"/>`,
  );
  return xmlDocument(
    xml`<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${items}</Relationships>`,
  );
}

export const toXlsx = (hits: EachHit): ZipEntries => workbook({ Hits: (write) => tableText(hits, write) });

/** Takes the sheets by their names. */
export function workbook(sheets: Record<string, WriteRows>): ZipEntries {
  const parts = Object.entries(sheets).map(([name, rows], index) => ({
    name,
    rows,
    number: index + 1,
    path: `worksheets/sheet${index + 1}.xml`,
  }));
  const font = xml`<sz val="12"/><name val="Calibri"/>`;
  return {
    '[Content_Types].xml': xmlDocument(xml`<Types xmlns="${SCHEMAS}/package/2006/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="xml" ContentType="application/xml"/>
<Override PartName="/xl/workbook.xml" ContentType="${TYPE_PREFIX}.sheet.main+xml"/>
<Override PartName="/xl/styles.xml" ContentType="${TYPE_PREFIX}.styles+xml"/>
${parts.map(({ path }) => xml`<Override PartName="/xl/${path}" ContentType="${TYPE_PREFIX}.worksheet+xml"/>`)}
</Types>`),
    '_rels/.rels': relationships([['officeDocument', 'xl/workbook.xml']]),
    'xl/_rels/workbook.xml.rels': relationships([
      ...parts.map(({ path }): [string, string] => ['worksheet', path]),
      ['styles', 'styles.xml'],
    ]),
    'xl/workbook.xml': xmlDocument(
      xml`<workbook xmlns="${MAIN}" xmlns:r="${RELATIONSHIPS}"><sheets>${parts.map(({ name, number }) => xml`<sheet name="${name}" sheetId="${number}" r:id="rId${number}"/>`)}</sheets></workbook>`,
    ),
    'xl/styles.xml': xmlDocument(xml`<styleSheet xmlns="${MAIN}">
<fonts count="2"><font>${font}</font><font><b/>${font}</font></fonts>
<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="2"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/><xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/></cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>`),
    ...Object.fromEntries(
      parts.map(({ path, rows }) => [
        `xl/${path}`,
        lazyXmlDocument(
          xml`<worksheet xmlns="${MAIN}"><sheetData>${new Markup(rowsOf(rows))}</sheetData></worksheet>`,
        ),
      ]),
    ),
  };
}
