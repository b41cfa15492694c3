import { UpstreamError } from '../errors.js';
import { decodeText, mislabelledAs } from '../xml/decode.js';
import {
  children,
  childText,
  descendants,
  MalformedXmlError,
  namespaceOf,
  parseXml,
  UnfinishedXmlError,
  XmlError,
  XmlTooLargeError,
  type XmlElement,
} from '../xml/read.js';
import { readDiagnostic, REPAIRED, REPLACED_BYTES } from './diagnostics.js';
import type { Diagnostic, Reply, SruVersion } from './model.js';
import { completeResponse, repairResponse } from './repair.js';

/** What all SRU replies have in common. */
export interface Envelope {
  root: XmlElement;
  version: SruVersion;
  diagnostics: Diagnostic[];
  /** Our own remarks on a reply that could still be read. */
  remarks: Diagnostic[];
  /** It names another charset than it has. Nothing is lost by that. */
  isMislabelled: boolean;
}

export const MAX_DIAGNOSTICS = 50;
const MAX_WAIT_MS = 3_600_000;

function waitOf({ status, headers }: Reply): number | undefined {
  if (status !== 429 && status !== 503) return undefined;
  // A proxy may add a second header.
  const value = [headers['retry-after']].flat()[0]?.trim() ?? '';
  // HTTP's dates are in UTC, also the form that does not say so. Date.parse would take a bare number for a date too.
  const date = /(GMT|UTC|Z|:\d\d ?[+-][\d:]+)$/i.test(value)
    ? value
    : value + (/\dT\d/.test(value) ? 'Z' : ' GMT');
  const wait = value.includes(':') ? Date.parse(date) - Date.now() : Number.parseFloat(value) * 1000;
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), MAX_WAIT_MS);
}

function parse(text: string): { root: XmlElement; repaired: boolean } {
  const start = text.slice(0, 1000).trimStart();
  if (!start && !text.trim()) throw new XmlError('its body is empty');
  if (/^(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body)\b/i.test(start)) {
    throw new XmlError('it is an HTML page, not SRU');
  }
  try {
    return { root: parseXml(text), repaired: false };
  } catch (error) {
    const response = error instanceof MalformedXmlError ? completeResponse(text) : undefined;
    if (!response) throw error;
    try {
      return { root: parseXml(repairResponse(response)), repaired: true };
    } catch (remaining) {
      // The end of the response came, so whatever is left open is damage.
      const isOpen = remaining instanceof UnfinishedXmlError;
      throw isOpen
        ? new XmlError('it is not well-formed XML (a tag, comment or quote is never closed)')
        : remaining;
    }
  }
}

function versionOf(root: XmlElement): SruVersion {
  const stated = childText(root, 'version');
  if (namespaceOf(root)?.startsWith('http://docs.oasis-open.org/') || stated === '2.0') return '2.0';
  return stated === '1.1' ? '1.1' : '1.2';
}

/**
 * Reads an SRU reply of any HTTP status, or throws the `UpstreamError` that names what it is instead.
 * `secrets` are blanked first, since an endpoint may echo what it was sent.
 */
export function readEnvelope(reply: Reply, secrets: string[] = []): Envelope {
  const wait = waitOf(reply);
  if (wait !== undefined) {
    throw new UpstreamError('busy', `HTTP ${reply.status}, Retry-After ${Math.ceil(wait / 1000)} s`, {
      waitMs: wait,
    });
  }
  const charset = /charset\s*=\s*"?([\w.:-]+)/i.exec(String(reply.headers['content-type']))?.[1];
  const actual = mislabelledAs(reply.body, charset);
  const { text, lossy } = decodeText(reply.body, actual ?? charset);
  const failed = reply.status < 200 || reply.status > 299;
  const unreadable = (why: string): UpstreamError =>
    failed
      ? new UpstreamError('http-status', `status ${reply.status}; ${why}`, { status: reply.status })
      : new UpstreamError('bad-reply', why);

  let root: XmlElement;
  let repaired: boolean;
  try {
    ({ root, repaired } = parse(secrets.reduce((rest, secret) => rest.replaceAll(secret, '[token]'), text)));
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    if (error instanceof XmlTooLargeError && !failed) throw new UpstreamError('too-large', error.message);
    throw unreadable(
      failed && !text.trimStart().startsWith('<') && text.trim() ? 'no diagnostic says why' : error.message,
    );
  }

  // Diagnostics count under any root, in any namespace, and with or without their wrapper.
  const beside = children(root).filter(({ name }) => name !== 'records' && name !== 'record');
  const diagnostics = (root.name === 'diagnostic' ? [root] : beside)
    .flatMap((element) => (element.name === 'diagnostic' ? [element] : descendants(element, 'diagnostic')))
    .slice(0, MAX_DIAGNOSTICS)
    .map(readDiagnostic);
  if (diagnostics.length === 0) {
    if (!/^(searchRetrieve|explain|scan)Response$/.test(root.name)) {
      throw unreadable(`its root is <${root.name.slice(0, 60)}>, not an SRU response`);
    }
    if (failed) throw unreadable('no diagnostic says why');
  }
  const remarks = [...(lossy ? [REPLACED_BYTES] : []), ...(repaired ? [REPAIRED] : [])];
  return { root, version: versionOf(root), diagnostics, remarks, isMislabelled: actual !== undefined };
}
