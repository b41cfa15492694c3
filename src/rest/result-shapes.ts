import { ACCESS_PROBLEMS } from '../access/endpoint-access.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import { splitResourceId } from '../catalogue/model.js';
import { countIn, hitsOf, totalOf, type Result } from '../search/model.js';
import { kindOf } from '../sru/diagnostics.js';
import { alignedLayers, fragmentsOf, keywordInContext } from '../sru/hit-text.js';
import type { Annotations, Diagnostic, Hit, LexEntry } from '../sru/model.js';
import { resourceJson } from './resource-shapes.js';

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

/** A timestamp, `h:mm:ss.mmm`, becomes milliseconds. */
function offset(text: string): number {
  if (!text.includes(':')) return Number(text) || 0;
  return Math.round(text.split(':').reduce((seconds, part) => seconds * 60 + Number(part), 0) * 1000) || 0;
}

function layersJson(annotations: Annotations): object[] {
  const ranges = annotations.segments.map((segment) => segment.map(offset));
  return alignedLayers(annotations).map(({ id, cells }) => ({
    id,
    spans: cells.map(({ text, marked }, index) => ({ text, hit: marked, range: ranges[index] })),
  }));
}

function entryJson({ language, langUri, fields }: LexEntry, { pid, ref }: Hit): object {
  return {
    pid,
    reference: ref ?? null,
    lang: language ?? null,
    langUri: langUri ?? null,
    fields: fields.map(({ type, values }) => ({
      type,
      values: values.map(({ text, 'xml:id': xmlId, 'xml:lang': xmlLang, idRefs, preferred, ...rest }) => ({
        value: text,
        xmlId,
        xmlLang,
        idRefs: idRefs?.split(/\s+/),
        preferred: preferred === 'true' || preferred === '1' || undefined,
        ...rest,
      })),
    })),
  };
}

function recordJson(hit: Hit, resourcePid: string, lang: string | null): object {
  const { left, keyword, right } = keywordInContext(hit);
  const fragments = fragmentsOf(hit).map(({ text, marked, kind }) => ({ text, hit: marked, hitKind: kind }));
  return {
    pid: hit.pid ?? resourcePid,
    ref: hit.ref ?? null,
    lang,
    hits: { fragments, left, keyword, right },
    adv: hit.annotations ? layersJson(hit.annotations) : null,
    lex: hit.entry ? entryJson(hit.entry, hit) : null,
  };
}

export function metaJson(result: Result): object {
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

export function resultJson(result: Result, catalogue: Catalogue): object {
  const resource = catalogue.describe(result.resourceId);
  const [language = null, another] = resource.languages;
  return Object.assign(metaJson(result), {
    resource: resourceJson(resource, catalogue.snapshot),
    records: hitsOf(result).map((hit) => recordJson(hit, resource.pid, another ? null : language)),
  });
}

const CHUNK_LENGTH = 500_000;

/** A search's results as JSON, in pieces, so that a large one is never in memory whole. */
export function* searchJson(results: Result[], shape: (result: Result) => object): Generator<Buffer> {
  let piece = Buffer.allocUnsafe(0);
  let length = 0;
  function* add(text: string): Generator<Buffer> {
    // No UTF-16 unit takes more than three bytes.
    if (length + 3 * text.length > piece.length) {
      if (length > 0) yield piece.subarray(0, length);
      piece = Buffer.allocUnsafe(Math.max(CHUNK_LENGTH, 3 * text.length));
      length = 0;
    }
    length += piece.write(text, length);
  }
  yield* add(JSON.stringify({ ...progressJson(results), results: [] }).slice(0, -2));
  for (const [index, result] of results.entries()) {
    if (index > 0) yield* add(',');
    yield* add(JSON.stringify(shape(result)));
  }
  yield* add(']}');
  yield piece.subarray(0, length);
}

export function progressJson(results: Result[]): { inProgress: number; cancelled: number } {
  return { inProgress: countIn(results, 'running'), cancelled: countIn(results, 'cancelled') };
}
