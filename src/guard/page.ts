import { decodeXML } from 'entities';
import { codeOf, UpstreamError } from '../errors.js';
import type { Turn } from '../fairness/fair-queue.js';
import { isRefusal } from '../sru/diagnostics.js';
import { readEnvelope } from '../sru/envelope.js';
import type { Diagnostic, Reply, SruVersion } from '../sru/model.js';
import { recordsIn } from '../sru/record.js';
import type { Parameters } from '../sru/requests.js';
import { countIn } from '../sru/search-reply.js';
import { PRECISION_PREFIX, readPrecision, type Precision } from '../sru/totals.js';
import { writeDiagnostics, writeEnvelope } from '../sru/write/envelope.js';
import { wholeText } from '../streaming/lazy-text.js';
import { writeElement } from '../xml/edit.js';
import { xml } from '../xml/markup.js';
import { child, childText, type XmlElement } from '../xml/read.js';
import type { Upstream } from './upstream.js';

/** A search reply, read as far as the guard needs it. Its records stay as the upstream wrote them. */
export interface Page {
  version: SruVersion;
  records: XmlElement[];
  total?: number;
  precision: Precision;
  nextPosition?: number;
  diagnostics: Diagnostic[];
  extra?: XmlElement;
  /** The bytes that came, if they are a well-formed search reply that says no more than the fields above. */
  original?: Reply;
}

/** What a page that is too large to check is cut down to. SRU lets a server send fewer records than were asked for. */
const SMALLER_PAGES = [100, 10];

function readPage(reply: Reply): Page {
  const { root, version, diagnostics, remarks } = readEnvelope(reply);
  const isSearch = root.name === 'searchRetrieveResponse';
  if (!isSearch && diagnostics.length === 0)
    throw new UpstreamError(
      'bad-reply',
      `a search was answered with <${root.name}>. If it ignores a POST's body, let it take longer URLs`,
    );
  const total = countIn(root, 'numberOfRecords');
  return {
    version,
    records: isSearch ? recordsIn(root) : [],
    total,
    precision: total === undefined ? 'unknown' : readPrecision(childText(root, 'resultCountPrecision')),
    nextPosition: countIn(root, 'nextRecordPosition'),
    diagnostics: [...diagnostics, ...remarks],
    extra: child(root, 'extraResponseData'),
    original: isSearch && remarks.length === 0 ? reply : undefined,
  };
}

/** Asks the upstream for a page of these pids' hits. Rejects with an `UpstreamError`. */
export async function fetchPage(
  upstream: Upstream,
  pids: string[],
  parameters: Parameters,
  turn: Turn,
  publicHost?: boolean,
): Promise<Page> {
  // The context comes first, so that an upstream that cuts a long request short does not lose it.
  const sent = { 'x-fcs-context': pids.join(',') || undefined, ...parameters };
  try {
    return readPage(await upstream.send(sent, turn, publicHost));
  } catch (error) {
    const maximumRecords = SMALLER_PAGES.find((size) => size < Number(parameters.maximumRecords ?? Infinity));
    if (codeOf(error) !== 'too-large' || !maximumRecords) throw error;
    return fetchPage(upstream, pids, { ...parameters, maximumRecords }, turn, publicHost);
  }
}

export const isRefused = ({ records, diagnostics }: Page): boolean =>
  records.length === 0 && diagnostics.some(isRefusal);

/** The values of all `pid` and `ref` attributes in a record, also in one that was sent as escaped text. */
export function namesIn(node: XmlElement | string, names = new Set<string>()): Set<string> {
  if (typeof node === 'string') {
    if (node.includes('<'))
      for (const [, , value = ''] of node.matchAll(/\s(?:pid|ref)\s*=\s*(["'])([^<]*?)\1/g))
        names.add(decodeXML(value));
    return names;
  }
  for (const value of [node.attributes.pid, node.attributes.ref]) if (value) names.add(value);
  for (const part of node.children) namesIn(part, names);
  return names;
}

export function writePage({
  version,
  records,
  total,
  precision,
  nextPosition,
  diagnostics,
  extra,
}: Page): string {
  const content = [
    total !== undefined && xml`<sru:numberOfRecords>${total}</sru:numberOfRecords>`,
    records.length > 0 && xml`<sru:records>${records.map(writeElement)}</sru:records>`,
    nextPosition !== undefined && xml`<sru:nextRecordPosition>${nextPosition}</sru:nextRecordPosition>`,
    writeDiagnostics(version, diagnostics),
    extra && writeElement(extra),
    version === '2.0' &&
      total !== undefined &&
      precision !== 'exact' &&
      xml`<sru:resultCountPrecision>${PRECISION_PREFIX}${precision}</sru:resultCountPrecision>`,
  ];
  return wholeText(writeEnvelope(version, 'searchRetrieveResponse', content));
}
