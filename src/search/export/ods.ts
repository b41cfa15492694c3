import { promisify } from 'node:util';
import { zip } from 'fflate';
import { xml, xmlDocument, type Content } from '../../xml/markup.js';
import type { Cell } from './table.js';

export const ODS_TYPE = 'application/vnd.oasis.opendocument.spreadsheet';

const NS = 'urn:oasis:names:tc:opendocument:xmlns';

/** OpenDocument folds white space unless it is spelt out. */
function paragraphs(text: string): Content {
  const spelt = (part: string, index: number): Content => {
    if (index % 2 === 0) return part;
    return part === '\t' ? xml`<text:tab/>` : xml`<text:s text:c="${part.length}"/>`;
  };
  return text
    .split(/\r\n?|\n/)
    .map((line) => xml`<text:p>${line.split(/(\t|^ +| {2,}| $)/).map(spelt)}</text:p>`);
}

/** Every cell is of type string, so none is ever a formula. */
export async function toOds(table: Cell[][]): Promise<Buffer> {
  const rows = table.map(
    (row) =>
      xml`<table:table-row>${row.map(
        ({ text, bold }) =>
          xml`<table:table-cell office:value-type="string"${bold && xml` table:style-name="bold"`}>${paragraphs(text)}</table:table-cell>`,
      )}</table:table-row>`,
  );
  const columns = table.reduce((most, row) => Math.max(most, row.length), 1);
  const content = xml`<office:document-content office:version="1.2" xmlns:office="${NS}:office:1.0" xmlns:table="${NS}:table:1.0" xmlns:text="${NS}:text:1.0" xmlns:style="${NS}:style:1.0" xmlns:fo="${NS}:xsl-fo-compatible:1.0">
<office:automatic-styles><style:style style:name="bold" style:family="table-cell"><style:text-properties fo:font-weight="bold"/></style:style></office:automatic-styles>
<office:body><office:spreadsheet><table:table table:name="Hits"><table:table-column table:number-columns-repeated="${columns}"/>${rows}</table:table></office:spreadsheet></office:body>
</office:document-content>`;
  const manifest = xml`<manifest:manifest manifest:version="1.2" xmlns:manifest="${NS}:manifest:1.0">
<manifest:file-entry manifest:full-path="/" manifest:version="1.2" manifest:media-type="${ODS_TYPE}"/>
<manifest:file-entry manifest:full-path="content.xml" manifest:media-type="text/xml"/>
</manifest:manifest>`;
  const archive = await promisify<Parameters<typeof zip>[0], Uint8Array>(zip)({
    // The format wants this first and uncompressed.
    mimetype: [Buffer.from(ODS_TYPE), { level: 0 }],
    'content.xml': Buffer.from(xmlDocument(content)),
    'META-INF/manifest.xml': Buffer.from(xmlDocument(manifest)),
  });
  return Buffer.from(archive);
}
