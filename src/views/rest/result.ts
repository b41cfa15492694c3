import Type, { type Static } from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { splitResourceId } from '../../catalogue/model.js';
import { countIn, requestUrlOf, type Result, type SearchRequest } from '../../search/model.js';
import { accessMessageOf } from '../../search/outcome.js';
import { eachHit } from '../../search/packed-hits.js';
import { totalOf } from '../../sru/cursor.js';
import { kindOf } from '../../sru/diagnostics.js';
import { hitLanguage } from '../../sru/hit-language.js';
import type { Diagnostic } from '../../sru/model.js';
import { encodeValue } from '../../sru/requests.js';
import { jsonArray, jsonObject, type LazyText } from '../../streaming/lazy-text.js';
import { ACCESS_PROBLEMS, type AccessProblem } from '../../tokens/decide-token.js';
import { Count, each, Flag, orNull, Precision, Text, TextOrNull } from '../json.js';
import { RecordJson, recordText } from './record.js';
import { ResourceJson, resourceText } from './resource.js';

export const DiagnosticJson = Type.Object({ uri: Text, message: Text, diagnostic: TextOrNull });
export const ExceptionJson = Type.Object({ klass: Text, message: Text, cause: TextOrNull });
const MetaJson = Type.Object({
  ...each(['id', 'resourceHandle', 'endpointUrl'], Text),
  ...each(['inProgress', 'cancelled', 'hasAdvResults', 'hasLexResults', 'isLexHits'], Flag),
  nextRecordPosition: Type.Number({ description: '-1 at the end' }),
  numberOfRecords: Type.Number({ description: "The endpoint's total; -1 while it is unknown" }),
  precision: Precision,
  numberOfRecordsLoaded: Count,
  exception: orNull(ExceptionJson),
  diagnostics: Type.Array(DiagnosticJson),
  requestUrl: TextOrNull,
  accessProblem: orNull(
    Type.Object({
      code: Type.Enum(Object.keys(ACCESS_PROBLEMS) as AccessProblem[]),
      message: Text,
      link: Type.Optional(Type.String({ description: "The page of the resource's licence" })),
    }),
  ),
});
const ResultJson = Type.Object({
  ...MetaJson.properties,
  resource: ResourceJson,
  records: Type.Array(RecordJson),
});
const progress = { inProgress: Count, cancelled: Count };
export const ResultsJson = Type.Object(
  { ...progress, results: Type.Array(ResultJson) },
  { title: 'Results' },
);
export const MetaResultsJson = Type.Object(
  { ...progress, results: Type.Array(MetaJson) },
  { title: 'ResultsWithoutRecords' },
);

export function diagnosticJson(diagnostic: Diagnostic): Static<typeof DiagnosticJson> {
  return {
    uri: diagnostic.uri,
    message: diagnostic.message ?? kindOf(diagnostic).message,
    diagnostic: diagnostic.details ?? null,
  };
}

export function exceptionJson({
  code,
  message,
}: {
  code: string;
  message: string;
}): Static<typeof ExceptionJson> {
  return { klass: code, message, cause: null };
}

function metaJson(result: Result, encodedQuery: string): Static<typeof MetaJson> {
  const { resourceId, state, count, views, failure, accessProblem } = result;
  const [endpointUrl, resourceHandle] = splitResourceId(resourceId);
  const { total, precision } = totalOf(result);
  const hasNoTotal = result.total === undefined || (precision === 'unknown' && result.first > 1);
  const unknown = count === 0 ? state !== 'done' || failure !== undefined : hasNoTotal;
  return {
    id: resourceId,
    resourceHandle,
    endpointUrl,
    inProgress: state === 'running',
    cancelled: state === 'cancelled',
    nextRecordPosition: result.more === 'ended' ? -1 : result.next,
    numberOfRecords: unknown ? -1 : total,
    precision,
    numberOfRecordsLoaded: count,
    exception: failure ? exceptionJson(failure) : null,
    diagnostics: result.diagnostics.map(diagnosticJson),
    requestUrl: requestUrlOf(result, encodedQuery) ?? null,
    hasAdvResults: views.advanced,
    hasLexResults: views.lex,
    isLexHits: views.lexHits,
    accessProblem: accessProblem
      ? { code: accessProblem, message: accessMessageOf(result) ?? '', link: result.termsUrl }
      : null,
  };
}

/** Writes a result as JSON text. `encodedQuery` completes the URL of its request. */
export type ResultShape = (result: Result, encodedQuery: string) => LazyText;

export const metaText: ResultShape = (result, encodedQuery) => JSON.stringify(metaJson(result, encodedQuery));

export function resultText(result: Result, encodedQuery: string, catalogue: Catalogue): LazyText {
  const resource = catalogue.describe(result.resourceId);
  const languageOf = hitLanguage(resource.languages);
  const records = eachHit(
    result.pages,
    (hit, index) => (index > 0 ? ',' : '') + recordText(hit, resource.pid, languageOf(hit)),
  );
  return jsonObject(metaJson(result, encodedQuery), {
    resource: resourceText(resource, catalogue.snapshot),
    records: ['[', records, ']'],
  });
}

export function searchText(results: Result[], { sentQuery }: SearchRequest, shape: ResultShape): LazyText {
  const encodedQuery = encodeValue(sentQuery);
  return jsonObject(progressJson(results), {
    results: jsonArray(results, (result) => shape(result, encodedQuery)),
  });
}

export function progressJson(results: Result[]): { inProgress: number; cancelled: number } {
  return { inProgress: countIn(results, 'running'), cancelled: countIn(results, 'cancelled') };
}
