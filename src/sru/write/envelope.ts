import { lazily, type LazyText } from '../../streaming/lazy-text.js';
import { lazyXmlDocument, xml, type Content, type Markup } from '../../xml/markup.js';
import type { Diagnostic, SruVersion } from '../model.js';

export const SRU_MEDIA_TYPE = 'application/xml; charset=utf-8';

const OASIS = 'http://docs.oasis-open.org/ns/search-ws';

function writeDiagnostic(version: SruVersion, { uri, details, message }: Diagnostic): Markup {
  const namespace = version === '2.0' ? `${OASIS}/diagnostic` : 'http://www.loc.gov/zing/srw/diagnostic/';
  return xml`
<diag:diagnostic xmlns:diag="${namespace}"><diag:uri>${uri}</diag:uri>${[
    details && xml`<diag:details>${details}</diag:details>`,
    message && xml`<diag:message>${message}</diag:message>`,
  ]}</diag:diagnostic>`;
}

/** `diagnostics` is gone through twice. */
export function writeDiagnostics(version: SruVersion, diagnostics: Iterable<Diagnostic>): Content {
  const [first] = diagnostics;
  const items = lazily(diagnostics, (diagnostic) => writeDiagnostic(version, diagnostic));
  return first && xml`<sru:diagnostics>${items}</sru:diagnostics>`;
}

export interface RecordFormat {
  version: SruVersion;
  /** The client asked for records as escaped text. */
  escaped?: boolean;
}

export function writeRecord(format: RecordFormat, schema: string, data: Markup, position?: number): Markup {
  const packing = format.version === '2.0' ? 'recordXMLEscaping' : 'recordPacking';
  return xml`
<sru:record><sru:recordSchema>${schema}</sru:recordSchema><sru:${packing}>${format.escaped ? 'string' : 'xml'}</sru:${packing}>
<sru:recordData>${format.escaped ? data.source : data}</sru:recordData>${
    position !== undefined && xml`<sru:recordPosition>${position}</sru:recordPosition>`
  }</sru:record>`;
}

export function writeEnvelope(version: SruVersion, root: string, content: Content): LazyText {
  const namespace =
    version === '2.0'
      ? `${OASIS}/${root === 'scanResponse' ? 'scan' : 'sruResponse'}`
      : 'http://www.loc.gov/zing/srw/';
  return lazyXmlDocument(
    xml`<sru:${root} xmlns:sru="${namespace}"><sru:version>${version}</sru:version>${content}</sru:${root}>`,
  );
}
