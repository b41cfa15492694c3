import { alignedLayers, fragmentsOf, keywordInContext, offsetOf } from '../../../sru/hit-text.js';
import type { Annotations, Hit, LexEntry } from '../../../sru/model.js';

function layersJson(annotations: Annotations): object[] {
  const ranges = annotations.segments.map(([start, end]) => [offsetOf(start), offsetOf(end)]);
  return alignedLayers(annotations).map(({ id, cells }, layer) => ({
    id,
    spans: cells.map(({ text, marked, altValue }, index) => ({
      text,
      hit: marked,
      range: ranges[index],
      altValue,
      // Only once, since a link may be long and the layers many.
      ref: layer === 0 ? annotations.segments[index]?.[2] : undefined,
    })),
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
        // The Java backend calls these two attributes `id` and `lang`.
        id: xmlId,
        lang: xmlLang,
        idRefs: idRefs?.split(/\s+/),
        preferred: preferred === 'true' || preferred === '1' || undefined,
        ...rest,
      })),
    })),
  };
}

// eslint-disable-next-line no-control-regex -- JSON escapes these.
const MAY_NEED_ESCAPE = /["\\\0-\x1f\ud800-\udfff]/;

const asIs = (text: string): string => text;

/** Escapes a text for a JSON string, without adding the quotes. */
function escaped(text: string): string {
  return MAY_NEED_ESCAPE.test(text) ? JSON.stringify(text).slice(1, -1) : text;
}

const stringOrNull = (text: string | undefined): string =>
  text === undefined ? 'null' : `"${escaped(text)}"`;

/**
 * Writes a record as JSON text. Doing this by hand saves 7 % of a search's CPU, since records are most of what the service sends. A
 * record holds the hit's text twice, split into pieces. The text is checked once for characters that need escaping,
 * whereas `JSON.stringify` would scan every piece.
 */
export function recordText(hit: Hit, resourcePid: string, language: string | undefined): string {
  const piece = MAY_NEED_ESCAPE.test(hit.text) ? escaped : asIs;
  let fragments = '';
  for (const { text, marked, kind } of fragmentsOf(hit)) {
    const hitKind = kind === undefined ? '' : `,"hitKind":"${escaped(kind)}"`;
    fragments += `${fragments && ','}{"text":"${piece(text)}","hit":${marked}${hitKind}}`;
  }
  const { left, keyword, right } = keywordInContext(hit);
  const adv = hit.annotations ? JSON.stringify(layersJson(hit.annotations)) : 'null';
  const lex = hit.entry ? JSON.stringify(entryJson(hit.entry, hit)) : 'null';
  return (
    `{"pid":"${escaped(hit.pid ?? resourcePid)}","ref":${stringOrNull(hit.ref)},"lang":${stringOrNull(language)},` +
    `"hits":{"fragments":[${fragments}],"left":"${piece(left)}","keyword":"${piece(keyword)}","right":"${piece(right)}"},` +
    `"adv":${adv},"lex":${lex}}`
  );
}
