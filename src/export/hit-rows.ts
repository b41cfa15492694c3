import type { Endpoint, Resource } from '../catalogue/model.js';
import { fullTitleOf, institutionOf } from '../catalogue/names.js';
import { unpackHits, type PackedHits } from '../search/packed-hits.js';
import { hitLanguage } from '../sru/hit-language.js';
import { alignedLayers, keywordInContext } from '../sru/hit-text.js';
import { entryText, keywordTags, typeOfLayer, valuesIn } from '../sru/keyword-tags.js';
import type { Hit, Layer } from '../sru/model.js';
import { describeTotal, type Total } from '../sru/totals.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import type { Row } from './flat-table.js';

export const HIT_COLUMNS = [
  'resource',
  'title',
  'institution',
  'language',
  'total',
  'position',
  'left',
  'keyword',
  'right',
  'pid',
  'ref',
  'lemma',
  'pos',
  'problem',
  'precision',
  'definition',
  'translation',
  'fields',
];
export const COUNT_COLUMNS = [
  'resource',
  'title',
  'institution',
  'language',
  'total',
  'problem',
  'precision',
];

/** What the rows say of a resource. */
export interface ResourceFacts {
  id: string;
  title: string;
  institution: string;
  languages: string[];
  layers: Layer[];
}

export function factsOf(resource: Resource): ResourceFacts {
  const { id, languages, layers } = resource;
  return { id, title: fullTitleOf(resource), institution: institutionOf(resource), languages, layers };
}

/** Some or all hits of one resource. */
export interface HitBatch extends Total {
  resource: ResourceFacts;
  hits: PackedHits;
  /** How many of `hits` count, and how many hits of the resource came before them. */
  count: number;
  offset: number;
  /** In a sample, each hit's place in its resource. */
  positions?: number[];
  /** Its total may lack hits, whatever its precision. */
  isPartial?: boolean;
  /** Gets a row of its own, after the hits. */
  problem: string | undefined;
}

function annotationsOf(hit: Hit, declared: Layer[]): Row {
  const { annotations, entry } = hit;
  const aligned = annotations ? alignedLayers(annotations) : [];
  return {
    ...keywordTags(hit, declared, aligned),
    ...(annotations && {
      layers: aligned.map(({ id, cells }) => ({
        id,
        type: typeOfLayer(id, declared),
        tokens: cells.map(({ text }) => text),
      })),
      highlighted: annotations.segments.map((_segment, index) =>
        aligned.some(({ cells }) => cells[index]?.marked),
      ),
    }),
    ...(entry && {
      definition: valuesIn(entry, 'definition').join('; ') || undefined,
      translation: valuesIn(entry, 'translation').join('; ') || undefined,
      fields: entryText(entry),
      entry,
    }),
  };
}

export function resourceColumns({ id, title, institution, languages }: ResourceFacts): Row {
  return { resource: id, title, institution, language: languages.join(' ') || undefined };
}

/** A total is left empty, and never made 0, where it is not known. */
export function countRow({
  resource,
  total,
  precision,
  problem,
}: Omit<HitBatch, 'hits' | 'count' | 'offset'>): Row {
  const isKnown = precision !== 'unknown' && (total > 0 || !problem);
  const totalColumns = isKnown ? { total, precision } : { precision: 'unknown' };
  return { ...resourceColumns(resource), ...totalColumns, problem };
}

/** Adds to a resource's problem that a table has only `count` of its hits. `remedy` says how to get the others. */
export function withCut(problem: string | undefined, count: number, total: Total, remedy: string): string {
  const whole = total.precision === 'unknown' ? '' : ` of ${describeTotal(total)}`;
  return [problem, `This has only ${count.toLocaleString('en')}${whole} hits. ${remedy}`]
    .filter(Boolean)
    .join(' ');
}

/** A row for each hit, and one for the problem. They come in lists, so that a list is parsed only when it is written. */
export async function* hitRows(batches: Lazy<HitBatch>): AsyncGenerator<Lazy<Row>> {
  for await (const batch of batches) {
    const { resource, count, offset, problem } = batch;
    const languageOf = hitLanguage(resource.languages);
    const common = countRow({ ...batch, problem: undefined });
    let done = 0;
    for await (const array of batch.hits) {
      const [hits, first] = [unpackHits(array).slice(0, count - done), offset + done + 1];
      done += hits.length;
      yield lazily(hits, (hit, index) => ({
        ...common,
        language: languageOf(hit),
        position: batch.positions?.[first + index - 1] ?? first + index,
        ...keywordInContext(hit),
        pid: hit.pid,
        ref: hit.ref,
        ...annotationsOf(hit, resource.layers),
      }));
    }
    if (problem) yield [countRow(batch)];
  }
}

/** An endpoint that never answered a scan has unknown resources, so a table of all resources is incomplete. */
export function unscannedBatches(endpoints: Endpoint[]): HitBatch[] {
  return endpoints
    .filter(({ scan }) => !scan?.description)
    .map(({ url, scan }) => ({
      resource: { id: url, title: url, institution: '', languages: [], layers: [] },
      total: 0,
      precision: 'unknown',
      hits: [],
      count: 0,
      offset: 0,
      problem: `The resources of this endpoint are unknown. ${scan?.failure?.message ?? 'It has not been scanned yet.'}`,
    }));
}
