import { UpstreamError } from '../errors.js';
import type { HttpClient } from '../outbound/http-client.js';
import { safeLink } from '../sru/links.js';
import { MEGABYTE } from '../units.js';
import { decodeText } from '../xml/decode.js';
import type { Institution } from './model.js';

export interface RegisteredEndpoint {
  url: string;
  institution: Institution;
}

/** The latest attempt to read the Centre Registry. After a failure, `endpoints` is the last good list. */
export interface RegistryState {
  attemptedAt: number;
  endpoints: RegisteredEndpoint[];
  problem?: string;
}

type Fields = Record<string, unknown>;

const MAX_LIST_BYTES = 2 * MEGABYTE;
const MAX_ENDPOINTS = 1000;
const MAX_TEXT_LENGTH = 500;

/** A text that is too long counts as missing. */
const text = (value: unknown): string | undefined =>
  (typeof value === 'string' && value.length <= MAX_TEXT_LENGTH && value.trim()) || undefined;

/** The fields of a Django model's rows, by primary key. */
function parseRows(body: Buffer, model: string): Map<unknown, Fields> {
  let rows: unknown;
  try {
    rows = JSON.parse(decodeText(body).text);
  } catch {
    throw new UpstreamError('bad-reply', `the list of ${model} is not JSON`);
  }
  if (!Array.isArray(rows)) throw new UpstreamError('bad-reply', `the list of ${model} is no JSON array`);
  return new Map(
    (rows as ({ pk?: unknown; fields?: Fields } | null)[]).map((row) => [row?.pk, row?.fields ?? {}]),
  );
}

/** The fallback for an endpoint whose institution is unknown. It is named after the host. */
export function institutionAt(url: string): Institution {
  return { name: URL.canParse(url) ? new URL(url).hostname : url };
}

/** Fetches the list of FCS endpoints and their institutions from the CLARIN Centre Registry. */
export async function readRegistry(
  http: HttpClient,
  registryUrl: string,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<RegisteredEndpoint[]> {
  const rowsOf = async (model: string): Promise<Map<unknown, Fields>> => {
    const url = `${registryUrl.replace(/\/$/, '')}/api/model/${model}`;
    const headers = { accept: 'application/json' };
    const reply = await http.send({
      url,
      headers,
      configured: true,
      maxBytes: MAX_LIST_BYTES,
      timeoutMs,
      signal,
    });
    if (reply.status !== 200) throw new UpstreamError('http-status', `status ${reply.status} for ${model}`);
    return parseRows(reply.body, model);
  };
  const [endpoints, centres, consortia] = await Promise.all([
    rowsOf('FCSEndpoint'),
    rowsOf('Centre'),
    rowsOf('Consortium'),
  ]);

  const registered = [...endpoints.values()].flatMap((fields) => {
    const url = text(fields.uri)?.replace(/#.*/, '');
    if (!url || !/^https?:\/\/[^\s\p{Cc}]+$/iu.test(url) || !URL.canParse(url)) return [];
    const centre = centres.get(fields.centre) ?? {};
    const institution = {
      name: text(centre.name) ?? institutionAt(url).name,
      website: safeLink(text(centre.website_url)),
      consortium: text(consortia.get(centre.consortium)?.name),
    };
    return { url, institution };
  });
  // A registry that has lost its rows must not empty the catalogue.
  if (registered.length === 0) throw new UpstreamError('bad-reply', 'it lists no FCS endpoint');
  if (registered.length > MAX_ENDPOINTS)
    throw new UpstreamError('too-large', `it lists more than ${MAX_ENDPOINTS} FCS endpoints`);
  return registered;
}
