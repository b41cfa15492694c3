import { childText, type XmlElement } from '../xml/read.js';
import type { Diagnostic } from './model.js';

const SRU_PREFIX = 'info:srw/diagnostic/1/';
const FCS_PREFIX = 'http://clarin.eu/fcs/diagnostic/';
/** Of each field, since they quote what a client or an endpoint sent. */
const MAX_LENGTH = 2000;

/** From the Library of Congress's list: those that we send, and those that endpoints send most. */
const SRU_MESSAGES: Record<string, string> = {
  1: 'General system error',
  2: 'System temporarily unavailable',
  3: 'Authentication error',
  4: 'Unsupported operation',
  5: 'Unsupported version',
  6: 'Unsupported parameter value',
  7: 'Mandatory parameter not supplied',
  8: 'Unsupported parameter',
  10: 'Query syntax error',
  12: 'Too many characters in query',
  48: 'Query feature unsupported',
  50: 'Result sets not supported',
  59: 'Result set created with valid partial results available',
  61: 'First record position out of range',
  66: 'Unknown schema for retrieval',
  67: 'Record not available in this schema',
  68: 'Not authorised to send record',
  70: 'Record too large to send',
  71: 'Unsupported record packing',
};

export const AUTHENTICATION_ERROR = `${SRU_PREFIX}3`;
export const TEMPORARILY_UNAVAILABLE = `${SRU_PREFIX}2`;
export const MISSING_PARAMETER = `${SRU_PREFIX}7`;
export const PARTIAL_RESULTS = `${SRU_PREFIX}59`;
export const OUT_OF_RANGE = `${SRU_PREFIX}61`;
export const NOT_AUTHORISED = `${SRU_PREFIX}68`;

/** How the guard says that a parent with a closed part was searched part by part. */
export const ONLY_OTHER_PARTS = 'only the other parts were searched';

export function sruDiagnostic(number: number, details?: string): Diagnostic {
  return { uri: SRU_PREFIX + number, message: SRU_MESSAGES[number], details: details?.slice(0, MAX_LENGTH) };
}

export const REPAIRED = sruDiagnostic(
  1,
  "The endpoint's reply was not well-formed XML, and was repaired as far as possible",
);
export const REPLACED_BYTES = sruDiagnostic(
  1,
  'Bytes that do not fit the encoding of the reply were replaced',
);

/** Whether it is one of the two remarks above, which are not the endpoint's. */
export const isOurRemark = ({ details }: Diagnostic): boolean =>
  details === REPAIRED.details || details === REPLACED_BYTES.details;

/** Whether a reply without hits that has this diagnostic is an error, and not just empty. */
export const isRefusal = (diagnostic: Diagnostic): boolean =>
  diagnostic.uri !== OUT_OF_RANGE && diagnostic.uri !== PARTIAL_RESULTS && !isOurRemark(diagnostic);

export function invalidPid(pid: string): Diagnostic {
  return {
    uri: `${FCS_PREFIX}1`,
    message: 'Persistent identifier is invalid',
    details: pid.slice(0, MAX_LENGTH),
  };
}

export function invalidView(id: string): Diagnostic {
  return {
    uri: `${FCS_PREFIX}4`,
    message: 'Requested data view is not valid',
    details: id.slice(0, MAX_LENGTH),
  };
}

export function hasDiagnostic({ diagnostics }: { diagnostics: Diagnostic[] }, uri: string): boolean {
  return diagnostics.some((diagnostic) => diagnostic.uri === uri);
}

/** Only the kind of a diagnostic, since an endpoint may echo the query or the user in any part of it. */
export function kindOf({ uri }: Diagnostic): Diagnostic & { message: string } {
  const [, prefix, number = ''] = /^(.*\/)(\d{1,3})$/.exec(uri) ?? [];
  if (prefix === SRU_PREFIX) return { uri, message: SRU_MESSAGES[number] ?? `SRU diagnostic ${number}` };
  if (prefix === FCS_PREFIX) return { uri, message: `FCS diagnostic ${number}` };
  return { uri: 'other', message: "A diagnostic of the endpoint's own" };
}

export function describeDiagnostic(diagnostic: Diagnostic): string {
  const { uri, message = kindOf(diagnostic).message, details } = diagnostic;
  if (uri === PARTIAL_RESULTS && details) return details;
  return `${message}${details ? `: ${details}` : ''} (${uri})`;
}

export function readDiagnostic(element: XmlElement): Diagnostic {
  const field = (name: string): string | undefined => childText(element, name)?.slice(0, MAX_LENGTH);
  const uri = field('uri') ?? '1';
  // Some legacy endpoints give the bare number.
  return {
    uri: /^\d+$/.test(uri) ? SRU_PREFIX + uri : uri,
    message: field('message'),
    details: field('details'),
  };
}
