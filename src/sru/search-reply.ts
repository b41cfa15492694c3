import { UpstreamError } from '../errors.js';
import { child, childText, descendants, namespaceOf, textOf, type XmlElement } from '../xml/read.js';
import { standInText } from './data-views.js';
import { REPAIRED, REPLACED_BYTES, sruDiagnostic } from './diagnostics.js';
import { MAX_DIAGNOSTICS, type Envelope } from './envelope.js';
import type { Diagnostic, Hit, SearchReply } from './model.js';
import { readRecord, recordsIn, type Collected } from './record.js';
import { tidyLines } from './tidy-text.js';
import { readPrecision } from './totals.js';

const AUTH_EXTENSION = 'info:srw/extension/2/auth-1.0';

export function countIn(root: XmlElement | undefined, name: string): number | undefined {
  const value = Number.parseInt(childText(root, name) ?? '');
  return Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}

/** Keeps each diagnostic once, up to a bound. */
export function distinctDiagnostics(diagnostics: Diagnostic[]): Diagnostic[] {
  if (diagnostics.length === 0) return diagnostics;
  // Read back from JSON, a string no longer holds the whole reply that it was cut from in memory.
  const texts = [...new Set(diagnostics.map((diagnostic) => JSON.stringify(diagnostic)))];
  return texts.slice(0, MAX_DIAGNOSTICS).map((text) => JSON.parse(text) as Diagnostic);
}

/** Records past `maxRecords` are left for the next page. */
export function readSearchReply(
  { root, diagnostics, remarks, isMislabelled }: Envelope,
  maxRecords = Infinity,
): SearchReply {
  const isSearch = root.name === 'searchRetrieveResponse';
  if (!isSearch && diagnostics.length === 0) {
    throw new UpstreamError('bad-reply', `the endpoint answered a search with <${root.name}>`);
  }
  const sent = isSearch ? recordsIn(root) : [];
  const isCut = sent.length > maxRecords;
  const records = isCut ? sent.slice(0, maxRecords) : sent;
  const collected: Collected = { hits: [], problems: [...diagnostics, ...remarks], remarks: new Set() };
  const { hits, problems } = collected;
  if (isCut) {
    const why = `The endpoint sent more records than were asked for. Only ${maxRecords} of a page are kept`;
    problems.unshift(sruDiagnostic(59, why));
    collected.remarks.add('too-many-records');
  }
  const resources = records.reduce((sum, record) => sum + readRecord(record, collected), 0);
  tidyLines(
    hits.filter((hit): hit is Hit => hit.text !== undefined),
    collected.remarks,
  );
  if (problems.includes(REPAIRED)) collected.remarks.add('not-well-formed');
  if (problems.includes(REPLACED_BYTES)) collected.remarks.add('wrong-encoding');
  if (isMislabelled) collected.remarks.add('wrong-charset');
  for (const hit of hits) if (hit.text === undefined) Object.assign(hit, standInText(hit));
  const total = countIn(root, 'numberOfRecords');
  const nextPosition = countIn(root, 'nextRecordPosition');
  // Some KonText servers put a whole page into one record, and count its resources as positions.
  const countsResources =
    records.length === 1 && nextPosition === undefined && resources > 1 && resources <= (total ?? Infinity);
  const token = descendants(child(root, 'extraResponseData'), 'authenticationToken').find(
    (element) => namespaceOf(element)?.replace(/\/$/, '') === AUTH_EXTENSION,
  );
  return {
    hits: hits as Hit[],
    recordCount: countsResources ? resources : records.length,
    total: isCut ? Math.max(total ?? 0, sent.length) : total,
    precision: total === undefined ? 'unknown' : readPrecision(childText(root, 'resultCountPrecision')),
    nextPosition: isCut ? undefined : nextPosition,
    firstPosition: countIn(records[0], 'recordPosition'),
    diagnostics: distinctDiagnostics(problems),
    authenticationToken: textOf(token).trim() || undefined,
    remarks: [...collected.remarks],
  };
}
