import { sruDiagnostic } from '../diagnostics.js';
import { RECORD_SCHEMA, type Diagnostic, type QueryType, type SruVersion } from '../model.js';
import type { PageQuery } from '../requests.js';
import type { RecordFormat } from './envelope.js';

export type IncomingParameters = Record<string, string | undefined>;

export interface IncomingSearch extends PageQuery {
  /** Undefined asks for all resources. */
  context: string | undefined;
  dataViews: string[];
}

/** An SRU request as a server sees it. */
export type IncomingRequest = { format: RecordFormat } & (
  | { operation: 'explain'; wantsDescription: boolean }
  | { operation: 'searchRetrieve'; search: IncomingSearch }
  | { operation: 'refuse'; diagnostic: Diagnostic }
);

export const MAXIMUM_RECORDS = 1000;
export const DEFAULT_RECORDS = 50;
export const MAX_START = 999_999_999;
const MAX_VIEWS_LENGTH = 10_000;

export function requestedVersion({ version }: IncomingParameters): SruVersion {
  return version === '1.1' || version === '1.2' ? version : '2.0';
}

/** SRU 2.0 tells the operation by its parameters. */
export function requestedOperation(parameters: IncomingParameters): string {
  return (
    parameters.operation ??
    ('scanClause' in parameters ? 'scan' : 'query' in parameters ? 'searchRetrieve' : 'explain')
  );
}

function readSearch(parameters: IncomingParameters, version: SruVersion): IncomingSearch | Diagnostic {
  const { query, queryType = 'cql', startRecord = '1', recordSchema = RECORD_SCHEMA } = parameters;
  const { maximumRecords = String(DEFAULT_RECORDS) } = parameters;
  if (!query?.trim()) return sruDiagnostic(7, 'query');
  if (version !== '2.0' && queryType !== 'cql') return sruDiagnostic(8, 'queryType');
  if (!['cql', 'fcs', 'lex'].includes(queryType)) return sruDiagnostic(6, 'queryType');
  if (!/^0*[1-9]\d*$/.test(startRecord)) return sruDiagnostic(6, 'startRecord');
  if (!/^\d+$/.test(maximumRecords)) return sruDiagnostic(6, 'maximumRecords');
  if (recordSchema !== RECORD_SCHEMA && recordSchema !== 'fcs') return sruDiagnostic(66, recordSchema);
  if (Number(startRecord) > MAX_START) return sruDiagnostic(61, startRecord);
  return {
    query,
    queryType: queryType as QueryType,
    start: Number(startRecord),
    size: Math.min(Number(maximumRecords), MAXIMUM_RECORDS),
    context: parameters['x-fcs-context']?.trim() || undefined,
    dataViews: parameters['x-fcs-dataviews']?.slice(0, MAX_VIEWS_LENGTH).match(/[^\s,]+/g) ?? [],
  };
}

export function readIncomingRequest(parameters: IncomingParameters): IncomingRequest {
  const version = requestedVersion(parameters);
  const packing = (version === '2.0' ? parameters.recordXMLEscaping : parameters.recordPacking) ?? 'xml';
  const format = { version, escaped: packing === 'string' };
  const refuse = (diagnostic: Diagnostic): IncomingRequest => ({ format, operation: 'refuse', diagnostic });
  if (parameters.version && parameters.version !== version) return refuse(sruDiagnostic(5, '2.0'));
  if (packing !== 'xml' && packing !== 'string') return refuse(sruDiagnostic(71, packing));

  const operation = requestedOperation(parameters);
  if (operation === 'explain') {
    return { format, operation, wantsDescription: parameters['x-fcs-endpoint-description'] === 'true' };
  }
  if (operation !== 'searchRetrieve') return refuse(sruDiagnostic(4, operation));
  const search = readSearch(parameters, version);
  return 'uri' in search ? refuse(search) : { format, operation, search };
}
