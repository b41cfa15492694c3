import Type, { type Static } from 'typebox';
import { alignedLayers, fragmentsOf, keywordInContext, offsetOf } from '../../sru/hit-text.js';
import { LEX_VALUE_LINKS, type Annotations, type Hit, type LexEntry } from '../../sru/model.js';
import { Count, each, Flag, OptionalText, orNull, Text, TextOrNull, Texts } from '../json.js';

const LayerJson = Type.Object({
  id: Text,
  spans: Type.Array(
    Type.Object({
      text: Text,
      hit: Flag,
      range: Type.Array(Count),
      altValue: OptionalText,
      ref: OptionalText,
    }),
  ),
});
const ValueJson = Type.Object({
  value: Text,
  ...each(['id', 'lang', 'xmlId', 'xmlLang', 'type', 'source', 'date', ...LEX_VALUE_LINKS], OptionalText),
  idRefs: Type.Optional(Texts),
  preferred: Type.Optional(Flag),
});
const EntryJson = Type.Object({
  pid: OptionalText,
  ...each(['reference', 'lang', 'langUri'], TextOrNull),
  fields: Type.Array(Type.Object({ type: Text, values: Type.Array(ValueJson) })),
});
export const RecordJson = Type.Object(
  {
    pid: Text,
    ref: TextOrNull,
    lang: TextOrNull,
    hits: Type.Object({
      fragments: Type.Array(Type.Object({ text: Text, hit: Flag, hitKind: OptionalText })),
      ...each(['left', 'keyword', 'right'], Text),
    }),
    adv: orNull(Type.Array(LayerJson)),
    lex: orNull(EntryJson),
  },
  { title: 'Record' },
);

function layersJson(annotations: Annotations): Static<typeof LayerJson>[] {
  const ranges = annotations.segments.map(([start, end]) => [offsetOf(start), offsetOf(end)]);
  return alignedLayers(annotations).map(({ id, cells }, layer) => ({
    id,
    spans: cells.map(({ text, marked, altValue }, index) => ({
      text,
      hit: marked,
      range: ranges[index] ?? [],
      altValue,
      // Only once, since a link may be long and the layers many.
      ref: layer === 0 ? annotations.segments[index]?.[2] : undefined,
    })),
  }));
}

function entryJson({ language, langUri, fields }: LexEntry, { pid, ref }: Hit): Static<typeof EntryJson> {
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
