import { lazily, type LazyText } from '../../streaming/lazy-text.js';
import { attributes, xml, type Content, type Markup } from '../../xml/markup.js';
import { fragmentsOf } from '../hit-text.js';
import {
  RECORD_SCHEMA,
  VIEWS,
  type Annotations,
  type Diagnostic,
  type Hit,
  type LexEntry,
} from '../model.js';
import { PRECISION_PREFIX, type Precision } from '../totals.js';
import { writeDiagnostics, writeEnvelope, writeRecord, type RecordFormat } from './envelope.js';

const MAX_LAYER_TEXT = 10_000;
const MAX_LAYER_MARKS = 100;

function hitsView(hit: Hit): Markup {
  // The schema of FCS Core knows no `kind`, which LexFCS adds for entries.
  const parts = fragmentsOf(hit).map(({ text, marked, kind }) =>
    marked ? xml`<hits:Hit${attributes({ kind: hit.entry && kind })}>${text}</hits:Hit>` : text,
  );
  // The schema requires a Hit, and CLARIN's client fails on an empty one.
  const atLeastOneHit = hit.marks.length === 0 && xml`<hits:Hit> </hits:Hit>`;
  return xml`<hits:Result xmlns:hits="http://clarin.eu/fcs/dataview/hits">${parts}${atLeastOneHit}</hits:Result>`;
}

/** CLARIN's client drops a whole reply for a character that no URI may hold. */
function strictUri(link: string): string {
  const [address = '', ...fragments] = link.toWellFormed().split('#');
  const encode = (part: string): string => encodeURI(part).replace(/%25(?=[\da-f]{2})/gi, '%');
  return fragments.length > 0 ? `${encode(address)}#${fragments.map(encode).join('%23')}` : encode(address);
}

function advancedView({ unit, segments, layers }: Annotations): Markup {
  const offset = (value: string): string => (/^(\d+|\d+:[0-5]\d:[0-5]\d\.\d{3})$/.test(value) ? value : '0');
  // The schema wants `unit` on Segments, and CLARIN's client drops the whole reply unless it is on Advanced.
  return xml`<adv:Advanced xmlns:adv="http://clarin.eu/fcs/dataview/advanced" unit="${unit}"><adv:Segments unit="${unit}">${segments.map(
    ([start, end, ref], index) =>
      xml`<adv:Segment id="s${index}" start="${offset(start)}" end="${offset(end)}"${attributes({ ref: ref && strictUri(ref) })}/>`,
  )}</adv:Segments><adv:Layers>${layers.map(
    ({ id, spans }) =>
      xml`<adv:Layer id="${strictUri(id) || 'layer'}">${spans.map(
        ([segment, text, highlighted, altValue]) =>
          xml`<adv:Span ref="s${segment}"${attributes({ highlight: highlighted ? 'h1' : undefined, 'alt-value': altValue })}>${text}</adv:Span>`,
      )}</adv:Layer>`,
  )}</adv:Layers></adv:Advanced>`;
}

/** FCS Core 2 requires an Advanced view in answer to FCS-QL. For a hit that came without, its words are the one layer. */
function wordLayer({ text, marks }: Hit): Annotations | undefined {
  const words = [...text.slice(0, MAX_LAYER_TEXT).matchAll(/\S+/g)].map(({ 0: word, index }) => ({
    word,
    start: index,
    end: index + word.length,
  }));
  const relevant = marks.filter(([start]) => start < MAX_LAYER_TEXT).slice(0, MAX_LAYER_MARKS);
  if (words.length === 0) return undefined;
  return {
    unit: 'item',
    segments: words.map(({ start, end }) => [String(start + 1), String(end)]),
    layers: [
      {
        id: 'urn:x-fcs-aggregator:layer:text',
        spans: words.map(({ word, start, end }, index) => [
          index,
          word,
          relevant.some(([from, to]) => from < end && to > start),
        ]),
      },
    ],
  };
}

function lexView({ language, langUri, fields }: LexEntry, position: number): Markup {
  // XML ids must be unique in our reply, which joins the records of many.
  const unique = (ids: string | undefined): string | undefined => ids?.replace(/\S+/g, `r${position}.$&`);
  return xml`<lex:Entry xmlns:lex="http://clarin.eu/fcs/dataview/lex"${attributes({ 'xml:lang': language, langUri })}>${fields.map(
    ({ type, values }) =>
      xml`<lex:Field type="${type}">${values.map(({ text, ...rest }) => {
        const ids = { 'xml:id': unique(rest['xml:id']), idRefs: unique(rest.idRefs) };
        return xml`<lex:Value${attributes({ ...rest, ...ids })}>${text}</lex:Value>`;
      })}</lex:Field>`,
  )}</lex:Entry>`;
}

export interface ResourceHit {
  /** The pid of the resource that was searched. */
  pid: string;
  hit: Hit;
}

function resource({ pid, hit }: ResourceHit, position: number, needsLayers: boolean): Markup {
  const annotations = hit.annotations ?? (needsLayers ? wordLayer(hit) : undefined);
  const view = (type: string, content: Content): Markup =>
    xml`<fcs:DataView type="${type}">${content}</fcs:DataView>`;
  const fragment = attributes({ pid: hit.pid === pid ? undefined : hit.pid, ref: hit.ref });
  return xml`<fcs:Resource xmlns:fcs="${RECORD_SCHEMA}" pid="${pid}"><fcs:ResourceFragment${fragment}>${[
    view(VIEWS.hits, hitsView(hit)),
    annotations && view(VIEWS.advanced, advancedView(annotations)),
    hit.entry && view(VIEWS.lex, lexView(hit.entry, position)),
  ]}</fcs:ResourceFragment></fcs:Resource>`;
}

export interface SearchPage {
  /** An undefined item is no record, and lets a long run of work be broken off for other requests. */
  hits?: Iterable<ResourceHit | undefined>;
  /** How many hits there are. */
  count?: number;
  start?: number;
  /** It answers an FCS-QL query. */
  needsLayers?: boolean;
  total?: number;
  precision?: Precision;
  /** It is gone through twice. */
  diagnostics?: Iterable<Diagnostic>;
}

export function writeSearchReply(format: RecordFormat, page: SearchPage): LazyText {
  const {
    hits = [],
    count = 0,
    start = 1,
    total = 0,
    precision = 'exact',
    diagnostics = [],
    needsLayers = false,
  } = page;
  let position = start - 1;
  const records = lazily(
    hits,
    (hit) => hit && writeRecord(format, RECORD_SCHEMA, resource(hit, ++position, needsLayers), position),
  );
  const next = start + count;
  return writeEnvelope(format.version, 'searchRetrieveResponse', [
    xml`<sru:numberOfRecords>${total}</sru:numberOfRecords>`,
    count > 0 && xml`<sru:records>${records}</sru:records>`,
    count > 0 && next <= total && xml`<sru:nextRecordPosition>${next}</sru:nextRecordPosition>`,
    writeDiagnostics(format.version, diagnostics),
    format.version === '2.0' &&
      precision !== 'exact' &&
      xml`<sru:resultCountPrecision>${PRECISION_PREFIX}${precision}</sru:resultCountPrecision>`,
  ]);
}
