import { phraseToCql } from '../query/phrase.js';
import {
  LEGACY_RECORD_SCHEMA,
  RECORD_SCHEMA,
  VIEWS,
  type EndpointDescription,
  type QueryType,
  type ResourceDescription,
  type SruVersion,
} from './model.js';

export type Parameters = Record<string, string | number | undefined>;

export const AUTHENTICATION_TOKEN = 'x-authenticationToken';

/** The longest URL that every common server and proxy takes. */
const MAX_URL_LENGTH = 2000;

export const encodeValue = (value: string | number): string =>
  encodeURIComponent(String(value).toWellFormed());

export function encode(parameters: Parameters): string {
  const pairs: string[] = [];
  for (const [name, value] of Object.entries(parameters)) {
    if (value !== undefined) pairs.push(`${name}=${encodeValue(value)}`);
  }
  return pairs.join('&');
}

/** Adds encoded parameters to those that the endpoint's URL has. */
export function urlWith(endpointUrl: string, form: string): string {
  return endpointUrl + (!endpointUrl.includes('?') ? '?' : /[?&]$/.test(endpointUrl) ? '' : '&') + form;
}

/** A GET, or a POST if the URL would be too long. */
export function addressOf(endpointUrl: string, form: string): { url: string; form?: string } {
  const url = urlWith(endpointUrl, form);
  return url.length > MAX_URL_LENGTH ? { url: endpointUrl, form } : { url };
}

/** Some SRU 2.0 servers refuse `operation` and `version`, which the older ones require. */
function operation(name: string, version: SruVersion): Parameters {
  return version === '2.0' ? {} : { operation: name, version };
}

export function explainParameters(version: SruVersion): Parameters {
  return { ...operation('explain', version), 'x-fcs-endpoint-description': 'true' };
}

export function scanParameters(version: SruVersion, pid: string): Parameters {
  return {
    operation: 'scan',
    version,
    scanClause: `fcs.resource=${phraseToCql(pid)}`,
    'x-cmd-resource-info': 'true',
  };
}

export interface PageQuery {
  query: string;
  queryType: QueryType;
  start: number;
  size: number;
}

const SHOWN_VIEWS = Object.values(VIEWS);

type Dialect = Pick<EndpointDescription, 'sruVersion' | 'askedIn' | 'fcsVersion'>;

/** A search goes in the form in which explain worked, since some servers answer in SRU 2.0 and still need `operation`. */
function searchOperation({ sruVersion, askedIn }: Dialect, queryType: QueryType): Parameters {
  if (queryType === 'cql')
    return operation('searchRetrieve', sruVersion === '2.0' ? (askedIn ?? '2.0') : sruVersion);
  // Only SRU 2.0 knows query types, whichever version the description came in.
  return { ...(askedIn && { operation: 'searchRetrieve', version: '2.0' }), queryType };
}

export function searchParameters(
  endpoint: Dialect,
  resource: ResourceDescription,
  page: PageQuery,
): Parameters {
  const legacy = endpoint.fcsVersion === 'legacy';
  const views = resource.dataViews.filter((view) => view.needsRequest && SHOWN_VIEWS.includes(view.mimeType));
  return {
    ...searchOperation(endpoint, page.queryType),
    query: page.query,
    startRecord: page.start,
    maximumRecords: page.size,
    recordSchema: legacy ? LEGACY_RECORD_SCHEMA : RECORD_SCHEMA,
    [legacy ? 'x-cmd-context' : 'x-fcs-context']: resource.pid || undefined,
    'x-fcs-dataviews': views.map(({ id }) => id).join(',') || undefined,
  };
}
