import { lazily, type LazyText } from '../streaming/lazy-text.js';
import { lazyXmlDocument, Markup, xml, xmlDocument, type Content } from '../xml/markup.js';
import { tableText, type Cell, type EachHit } from './table.js';
import type { ZipEntries } from './zip.js';

export const ODS_TYPE = 'application/vnd.oasis.opendocument.spreadsheet';

const NS = 'urn:oasis:names:tc:opendocument:xmlns';

/**
 * Writes a cell's text as paragraphs. Tabs and extra spaces become elements, because OpenDocument collapses literal
 * white space.
 */
function paragraphs(text: string): Content {
  const whiteSpaceAsElement = (part: string, index: number): Content => {
    if (index % 2 === 0) return part;
    return part === '\t' ? xml`<text:tab/>` : xml`<text:s text:c="${part.length}"/>`;
  };
  const paragraph = (line: string): Markup => {
    const parts = line.split(/(\t|^ +| {2,}| $)/);
    return xml`<text:p>${parts.length === 1 ? line : lazily(parts, whiteSpaceAsElement)}</text:p>`;
  };
  return /[\r\n]/.test(text) ? lazily(text.split(/\r\n?|\n/), paragraph) : paragraph(text);
}

/** Every cell is of type string, so none is ever a formula. */
function writeRow(row: Cell[]): LazyText {
  return xml`<table:table-row>${lazily(
    row,
    ({ text, bold }) =>
      xml`<table:table-cell office:value-type="string"${bold && xml` table:style-name="bold"`}>${paragraphs(text)}</table:table-cell>`,
  )}</table:table-row>`.text;
}

function* contentOf(hits: EachHit): Generator<LazyText> {
  // The format requires the number of columns before the rows, so a first pass counts them.
  let columns = 1;
  yield tableText(hits, (row) => {
    columns = Math.max(columns, row.length);
    return '';
  });
  const rows = new Markup(tableText(hits, writeRow));
  const content = xml`<office:document-content office:version="1.2" xmlns:office="${NS}:office:1.0" xmlns:table="${NS}:table:1.0"
xmlns:text="${NS}:text:1.0" xmlns:style="${NS}:style:1.0" xmlns:fo="${NS}:xsl-fo-compatible:1.0">
<office:automatic-styles><style:style style:name="bold" style:family="table-cell"><style:text-properties fo:font-weight="bold"/></style:style></office:automatic-styles>
<office:body><office:spreadsheet><table:table table:name="Hits"><table:table-column table:number-columns-repeated="${columns}"/>${rows}</table:table></office:spreadsheet></office:body>
</office:document-content>`;
  yield lazyXmlDocument(content);
}

export function toOds(hits: EachHit): ZipEntries {
  const manifest = xml`<manifest:manifest manifest:version="1.2" xmlns:manifest="${NS}:manifest:1.0">
<manifest:file-entry manifest:full-path="/" manifest:version="1.2" manifest:media-type="${ODS_TYPE}"/>
<manifest:file-entry manifest:full-path="content.xml" manifest:media-type="text/xml"/>
</manifest:manifest>`;
  // The format requires `mimetype` to be the first entry, and uncompressed.
  return {
    mimetype: ODS_TYPE,
    'content.xml': contentOf(hits),
    'META-INF/manifest.xml': xmlDocument(manifest),
  };
}
