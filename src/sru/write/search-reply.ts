import { lazily, type LazyText } from '../../xml/lazy-text.js';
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
import { writeDiagnostics, writeEnvelope, writeRecord, type RecordFormat } from './envelope.js';

function hitsView(hit: Hit): Markup {
  // The schema of FCS Core knows no `kind`, which LexFCS adds for entries.
  const parts = fragmentsOf(hit).map(({ text, marked, kind }) =>
    marked ? xml`<hits:Hit${attributes({ kind: hit.entry && kind })}>${text}</hits:Hit>` : text,
  );
  const atLeastOneHit = hit.marks.length === 0 && xml`<hits:Hit/>`;
  return xml`<hits:Result xmlns:hits="http://clarin.eu/fcs/dataview/hits">${parts}${atLeastOneHit}</hits:Result>`;
}

function advancedView({ unit, segments, layers }: Annotations): Markup {
  const offset = (value: string): string => (/^(\d+|\d+:[0-5]\d:[0-5]\d\.\d{3})$/.test(value) ? value : '0');
  return xml`<adv:Advanced xmlns:adv="http://clarin.eu/fcs/dataview/advanced"><adv:Segments unit="${unit}">${segments.map(
    ([start, end], index) => xml`<adv:Segment id="s${index}" start="${offset(start)}" end="${offset(end)}"/>`,
  )}</adv:Segments><adv:Layers>${layers.map(
    ({ id, spans }) =>
      xml`<adv:Layer id="${id}">${spans.map(
        ([segment, text, highlighted]) =>
          xml`<adv:Span ref="s${segment}"${attributes({ highlight: highlighted && 'h1' })}>${text}</adv:Span>`,
      )}</adv:Layer>`,
  )}</adv:Layers></adv:Advanced>`;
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

function resource({ pid, hit }: ResourceHit, position: number): Markup {
  const view = (type: string, content: Content): Markup =>
    xml`<fcs:DataView type="${type}">${content}</fcs:DataView>`;
  const fragment = attributes({ pid: hit.pid === pid ? undefined : hit.pid, ref: hit.ref });
  return xml`<fcs:Resource xmlns:fcs="${RECORD_SCHEMA}" pid="${pid}"><fcs:ResourceFragment${fragment}>${[
    view(VIEWS.hits, hitsView(hit)),
    hit.annotations && view(VIEWS.advanced, advancedView(hit.annotations)),
    hit.entry && view(VIEWS.lex, lexView(hit.entry, position)),
  ]}</fcs:ResourceFragment></fcs:Resource>`;
}

export interface SearchPage {
  /** An undefined item is no record, and lets a long run of work be broken off for other requests. */
  hits?: Iterable<ResourceHit | undefined>;
  /** How many hits there are. */
  count?: number;
  start?: number;
  total?: number;
  /** It is gone through twice. */
  diagnostics?: Iterable<Diagnostic>;
}

export function writeSearchReply(format: RecordFormat, page: SearchPage): LazyText {
  const { hits = [], count = 0, start = 1, total = 0, diagnostics = [] } = page;
  let position = start - 1;
  const records = lazily(
    hits,
    (hit) => hit && writeRecord(format, RECORD_SCHEMA, resource(hit, ++position), position),
  );
  const next = start + count;
  return writeEnvelope(format.version, 'searchRetrieveResponse', [
    xml`<sru:numberOfRecords>${total}</sru:numberOfRecords>`,
    count > 0 && xml`<sru:records>${records}</sru:records>`,
    count > 0 && next <= total && xml`<sru:nextRecordPosition>${next}</sru:nextRecordPosition>`,
    writeDiagnostics(format.version, diagnostics),
  ]);
}
