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

/** Every cell is an inline string, so none is ever a formula. */
function rowsOf(hits: EachHit): LazyText {
  let count = 0;
  return tableText(hits, (row) => {
    const number = ++count;
    if (number > MAX_ROWS) return '';
    const cells = lazily(
      number < MAX_ROWS ? row.slice(0, MAX_COLUMNS) : CUT_OFF,
      ({ text, bold }, index) =>
        xml`<c r="${columnName(index)}${number}" t="inlineStr"${bold && xml` s="1"`}><is><t xml:space="preserve">${text.slice(0, MAX_CELL_LENGTH)}</t></is></c>`,
    );
    return xml`<row r="${number}">${cells}</row>`.text;
  });
}

function relationships(targets: Record<string, string>): string {
  const items = Object.entries(targets).map(
    ([type, target], index) =>
      xml`<Relationship Id="rId${index + 1}" Type="${RELATIONSHIPS}/${type}" Target="${target}"/>`,
  );
  return xmlDocument(
    xml`<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${items}</Relationships>`,
  );
}

export function toXlsx(hits: EachHit): ZipEntries {
  const font = xml`<sz val="12"/><name val="Calibri"/>`;
  return {
    '[Content_Types].xml': xmlDocument(xml`<Types xmlns="${SCHEMAS}/package/2006/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="xml" ContentType="application/xml"/>
<Override PartName="/xl/workbook.xml" ContentType="${TYPE_PREFIX}.sheet.main+xml"/>
<Override PartName="/xl/styles.xml" ContentType="${TYPE_PREFIX}.styles+xml"/>
<Override PartName="/xl/worksheets/sheet1.xml" ContentType="${TYPE_PREFIX}.worksheet+xml"/>
</Types>`),
    '_rels/.rels': relationships({ officeDocument: 'xl/workbook.xml' }),
    'xl/_rels/workbook.xml.rels': relationships({ worksheet: 'worksheets/sheet1.xml', styles: 'styles.xml' }),
    'xl/workbook.xml': xmlDocument(
      xml`<workbook xmlns="${MAIN}" xmlns:r="${RELATIONSHIPS}"><sheets><sheet name="Hits" sheetId="1" r:id="rId1"/></sheets></workbook>`,
    ),
    'xl/styles.xml': xmlDocument(xml`<styleSheet xmlns="${MAIN}">
<fonts count="2"><font>${font}</font><font><b/>${font}</font></fonts>
<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="2"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/><xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/></cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>`),
    'xl/worksheets/sheet1.xml': lazyXmlDocument(
      xml`<worksheet xmlns="${MAIN}"><sheetData>${new Markup(rowsOf(hits))}</sheetData></worksheet>`,
    ),
  };
}
