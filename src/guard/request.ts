import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import { sruDiagnostic } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';
import {
  MAX_START,
  readIncomingRequest,
  requestedOperation,
  type IncomingParameters,
} from '../sru/write/request.js';
import type { Form } from './descriptions.js';

export type GuardRequest = { received: IncomingParameters } & (
  | { operation: 'refuse'; diagnostic: Diagnostic }
  | { operation: 'explain'; form: Form; isEscaped: boolean; wantsDescription: boolean }
  | { operation: 'searchRetrieve'; passed: IncomingParameters; context: string | undefined }
);

const MAX_BODY_BYTES = 1_000_000;
/** The memory that each piece of a body takes besides its text. */
const CHUNK_BYTES = 64;
const WORD = /^[\w.:/#+-]{1,200}$/;
const NUMBER = /^\d{1,30}$/;

/** The only parameters that reach the upstream, each with the values that it may have. */
const COMMON = {
  operation: /^(explain|searchRetrieve)$/,
  version: /^(1\.[12]|2\.0)$/,
  recordPacking: /^(xml|string|packed|unpacked)$/,
  recordXMLEscaping: /^(xml|string)$/,
};
const PASSED: Record<'explain' | 'searchRetrieve', Record<string, RegExp>> = {
  explain: { ...COMMON, 'x-fcs-endpoint-description': /^(true|false)$/ },
  searchRetrieve: {
    ...COMMON,
    queryType: WORD,
    startRecord: NUMBER,
    maximumRecords: NUMBER,
    recordSchema: WORD,
    'x-fcs-dataviews': /^[\p{L}\p{N}_.:/+, -]{1,2000}$/u,
    'x-fcs-rewrites-allowed': /^(true|false)$/,
    query: /^[^\0\ufffd]+$/,
  },
};
const CONTEXT = ['x-fcs-context', 'x-cmd-context'];
/** SRU lets a server pass over extensions that it does not know. The other two are wishes. */
const IGNORED = /^(x-(?!fcs-(context|dataviews|endpoint-description)$)|httpAccept$|resultSetTTL$)/;
const BAD_VALUE: Record<string, number | undefined> = {
  version: 5,
  recordPacking: 71,
  recordXMLEscaping: 71,
};

/** Undefined if the body is too long. The rest is still read, so that the refusal reaches the client. */
function readBody(request: IncomingMessage, charge: (bytes: number) => void): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    // A text takes less memory than many small buffers, each of which holds on to a larger one.
    let body = '';
    let bytes = 0;
    request.setEncoding('utf8').on('error', reject);
    request.on('end', () => resolve(bytes > MAX_BODY_BYTES ? undefined : body));
    request.on('data', (chunk: string) => {
      if ((bytes += Buffer.byteLength(chunk)) > MAX_BODY_BYTES) return void (body = '');
      try {
        // It is decoded and encoded again on its way to the upstream.
        charge(4 * chunk.length + CHUNK_BYTES);
        body += chunk;
      } catch (error) {
        bytes = Infinity;
        reject(error instanceof Error ? error : new Error(String(error)));
      }
    });
  });
}

/**
 * `own` are the names of the parameters in the endpoint's public URL, which every client sends along. `charge` is told of
 * the memory that the body takes, and may throw.
 */
export async function readRequest(
  request: IncomingMessage,
  own: Set<string>,
  charge: (bytes: number) => void,
): Promise<GuardRequest> {
  const inUrl = /\?(.*)/s.exec(request.url ?? '')?.[1];
  const body = request.method === 'POST' ? await readBody(request, charge) : '';
  const pairs = [...new URLSearchParams(inUrl), ...new URLSearchParams(body)];
  const received: IncomingParameters = Object.fromEntries(pairs);
  const refuse = (number: number, details: string): GuardRequest => ({
    received,
    operation: 'refuse',
    diagnostic: sruDiagnostic(number, details),
  });
  if (body === undefined) {
    received.operation ??= 'searchRetrieve';
    return refuse(12, `The request has more than ${MAX_BODY_BYTES} bytes`);
  }

  // A scan lists the terms of an index, and FCS has no way to limit that to some resources.
  const operation = requestedOperation(received);
  if (operation !== 'explain' && operation !== 'searchRetrieve') return refuse(4, operation);
  const passed: IncomingParameters = {};
  const seen = new Set<string>();
  for (const [name, value] of pairs) {
    const isContext = operation === 'searchRetrieve' && CONTEXT.includes(name);
    const allowed = Object.hasOwn(PASSED[operation], name) ? PASSED[operation][name] : undefined;
    if (!allowed && !isContext) {
      if (own.has(name) || IGNORED.test(name)) continue;
      return refuse(8, name);
    }
    if (seen.has(name)) return refuse(6, `${name} is given twice`);
    seen.add(name);
    if (!allowed || value === '') continue;
    if (!allowed.test(value)) return refuse(BAD_VALUE[name] ?? 6, name === 'version' ? '2.0' : name);
    passed[name] = value;
  }
  if (operation === 'explain') {
    const incoming = readIncomingRequest(passed);
    if (incoming.operation === 'refuse') return { ...incoming, received };
    const { version, escaped = false } = incoming.format;
    const form = version === '2.0' && !passed.operation ? undefined : version;
    const wantsDescription = passed['x-fcs-endpoint-description'] === 'true';
    return { received, operation, form, isEscaped: escaped, wantsDescription };
  }
  if (!passed.query?.trim()) return refuse(7, 'query');
  if (Number(passed.startRecord) > MAX_START) return refuse(61, passed.startRecord ?? '');
  // An upstream that decodes its parameters more than once would find in the query what is hidden there.
  const decoded = unescape(unescape(unescape(passed.query)));
  if (/x-(fcs|cmd)-context/i.test(decoded)) return refuse(6, 'query');
  // CQL can name the result set of an earlier search, which may have been somebody else's.
  if (/resultSetId\b[^]*\w/i.test(decoded)) return refuse(50, 'resultSetId');
  return {
    received,
    operation,
    passed,
    context: received['x-fcs-context']?.trim() || received['x-cmd-context'],
  };
}
