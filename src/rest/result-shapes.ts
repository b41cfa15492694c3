import { ACCESS_PROBLEMS } from '../access/endpoint-access.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import { splitResourceId } from '../catalogue/model.js';
import { countIn, hitsOf, totalOf, type Result } from '../search/model.js';
import { kindOf } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';
import { recordText } from './record-shapes.js';
import { resourceText } from './resource-shapes.js';

export function diagnosticJson(diagnostic: Diagnostic): object {
  return {
    uri: diagnostic.uri,
    message: diagnostic.message ?? kindOf(diagnostic).message,
    diagnostic: diagnostic.details ?? null,
  };
}

export function exceptionJson({ code, message }: { code: string; message: string }): object {
  return { klass: code, message, cause: null };
}

function metaJson(result: Result): object {
  const { resourceId, state, count, views, failure, accessProblem } = result;
  const [endpointUrl, resourceHandle] = splitResourceId(resourceId);
  const unknown = count === 0 && (state !== 'done' || failure !== undefined);
  return {
    id: resourceId,
    resourceHandle,
    endpointUrl,
    inProgress: state === 'running',
    cancelled: state === 'cancelled',
    nextRecordPosition: result.more === 'ended' ? -1 : result.next,
    numberOfRecords: unknown ? -1 : totalOf(result),
    numberOfRecordsLoaded: count,
    exception: failure ? exceptionJson(failure) : null,
    diagnostics: result.diagnostics.map(diagnosticJson),
    requestUrl: result.requestUrl ?? null,
    hasAdvResults: views.advanced,
    hasLexResults: views.lex,
    isLexHits: views.lexHits,
    accessProblem: accessProblem ? { code: accessProblem, message: ACCESS_PROBLEMS[accessProblem] } : null,
  };
}

export const metaText = (result: Result): string => JSON.stringify(metaJson(result));

/** An object's JSON text without its closing brace, for more members to follow. */
const leftOpen = (json: object): string => JSON.stringify(json).slice(0, -1);

export function resultText(result: Result, catalogue: Catalogue): string {
  const resource = catalogue.describe(result.resourceId);
  const language = resource.languages.length === 1 ? resource.languages[0] : undefined;
  let records = '';
  for (const hit of hitsOf(result)) records += `${records && ','}${recordText(hit, resource.pid, language)}`;
  return `${leftOpen(metaJson(result))},"resource":${resourceText(resource, catalogue.snapshot)},"records":[${records}]}`;
}

/** A search's JSON text, one result at a time. */
export function* searchText(results: Result[], shape: (result: Result) => string): Generator<string> {
  yield `${leftOpen(progressJson(results))},"results":[`;
  for (const [index, result] of results.entries()) yield index > 0 ? `,${shape(result)}` : shape(result);
  yield ']}';
}

export function progressJson(results: Result[]): { inProgress: number; cancelled: number } {
  return { inProgress: countIn(results, 'running'), cancelled: countIn(results, 'cancelled') };
}
