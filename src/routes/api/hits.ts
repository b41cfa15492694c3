import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type Static, type TObject, type TSchema } from 'typebox';
import { compare, comparisonTable, MAX_VARIANTS, startComparison } from '../../analysis/compare.js';
import { MAX_SAMPLE, MAX_SEED, startSample } from '../../analysis/sample.js';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { supports, type Resource } from '../../catalogue/model.js';
import { selectResources } from '../../catalogue/select.js';
import { badRequest } from '../../errors.js';
import { countedBatches } from '../../export/batches.js';
import type { Row } from '../../export/flat-table.js';
import {
  COUNT_COLUMNS,
  countRow,
  factsOf,
  resourceColumns,
  unscannedBatches,
  type HitBatch,
} from '../../export/hit-rows.js';
import type { Identity } from '../../identity/identity.js';
import { parseQuery } from '../../query/parse.js';
import { sentQueryOf } from '../../query/phrase.js';
import { QuerySyntaxError } from '../../query/scanner.js';
import { requireQuery, type NewSearch } from '../../search/plan.js';
import type { Search } from '../../search/model.js';
import type { Searches } from '../../search/searches.js';
import { inEnglish } from '../../sru/languages.js';
import { lazily } from '../../streaming/lazy-text.js';
import { lockMessageOf } from '../../search/outcome.js';
import { decideToken } from '../../tokens/decide-token.js';
import { closeSignal } from '../plugins/streamed-replies.js';
import { table } from '../replies.js';
import { ANYONE, SEARCHER, type App } from '../route.js';
import { CountRow, HitRow, ResourceRow } from './hit-schemas.js';
import { sendHits, sendLoaded, sendTable, startDownload, TableQuery, type DownloadParts } from './tables.js';

const QUERY_TYPES = ['cql', 'fcs', 'lex'] as const;
const DEFAULT_LIMIT = { hits: 100, remedy: 'Send limit=all for the others.' };

const Query = Type.String({ description: 'A word or phrase. One that begins with a quote is CQL' });
const Common = Type.Object({
  queryType: Type.Enum(QUERY_TYPES, { default: 'cql' }),
  resource: Type.Array(Type.String(), {
    default: [],
    description: 'An id or a pid. Without any, all that fit',
  }),
  language: Type.Array(Type.String(), { default: [], maxItems: 1000, description: 'An ISO 639 code' }),
  limit: Type.Optional(
    Type.String({
      pattern: '^([1-9]\\d{0,8}|all)$',
      description: 'Hits per resource: a number, or all. Without it, 100',
    }),
  ),
  ...TableQuery.properties,
});
export const SampleSize = Type.Integer({
  minimum: 1,
  maximum: MAX_SAMPLE,
  description: 'Draws so many hits at random from all',
});
export const Seed = Type.Integer({
  minimum: 0,
  maximum: MAX_SEED,
  description: 'Repeats a sample. Without it, one is chosen',
});
const HitQuery = Type.Object({
  query: Query,
  ...Common.properties,
  sample: Type.Optional(SampleSize),
  seed: Type.Optional(Seed),
});
const CountQuery = Type.Object({
  query: Type.Array(Query, {
    minItems: 1,
    maxItems: MAX_VARIANTS,
    description: 'With several, each gets its share in each resource',
  }),
  ...Common.properties,
});

/** A filter that is passed over would have the whole federation searched. */
function refuseStrayFields({ method, url, query, body }: FastifyRequest, known: string[]): void {
  if (method === 'POST' && Object.keys(query as object).length > 0)
    throw badRequest('With POST, every parameter belongs in the body.');
  const stray = Object.keys((method === 'POST' ? body : query) ?? {}).find((name) => !known.includes(name));
  if (stray !== undefined)
    throw badRequest(`There is no parameter "${stray.slice(0, 100)}". There are: ${known.join(', ')}.`);
  // Empty values do not get past the parser, so they are looked for in the URL.
  const empty = /[?&](resource|language|query|sample|seed)=?(?:&|$)/.exec(url)?.[1];
  if (empty) throw badRequest(`"${empty}" is empty.`);
}

const RESOURCE_COLUMNS = [
  'resource',
  'pid',
  'title',
  'institution',
  'language',
  'parent',
  'restriction',
  'problem',
  'queryTypes',
  'layers',
  'endpoint',
  'landingPage',
  'description',
];

function resourceRow(identity: Identity, resource: Resource, publicUrl: string): Row {
  const { pid, parent, restriction, layers, endpoint, landingPage, description } = resource;
  return {
    ...resourceColumns(factsOf(resource)),
    problem: lockMessageOf(decideToken(identity, resource), publicUrl),
    ...{
      pid,
      parent: parent?.id,
      restriction,
      endpoint: endpoint.url,
      landingPage,
      description: inEnglish(description),
    },
    queryTypes: QUERY_TYPES.filter((type) => supports(resource, type)).join(' '),
    layers: [...new Set(layers.map(({ type }) => type))].join(' ') || undefined,
  };
}

function totalRow(batch: HitBatch): Row {
  const hasNoTotal = batch.precision === 'unknown' && batch.count > 0;
  return countRow({
    ...batch,
    problem: batch.problem ?? (hasNoTotal ? 'The endpoint has hits, and reports no total.' : undefined),
  });
}

/** Hits, counts and the catalogue as flat tables. */
export function hitRoutes(
  app: App,
  parts: DownloadParts & { catalogue: Catalogue; searches: Searches },
): void {
  const { config, catalogue, searches } = parts;
  const tags = ['tables'];

  const unscanned = ({ resource }: Static<typeof Common>): HitBatch[] =>
    resource.length > 0 ? [] : unscannedBatches(catalogue.snapshot.endpoints);

  function searchOf(
    query: string,
    { queryType, resource: names, language: languages }: Static<typeof Common>,
  ): NewSearch {
    requireQuery(config, query);
    const parsed = parseQuery(sentQueryOf({ query, queryType }), queryType);
    if (parsed instanceof QuerySyntaxError)
      throw badRequest(`The query has a syntax error at character ${parsed.position + 1}. ${parsed.message}`);
    catalogue.requireReady();
    return {
      query,
      queryType,
      resources: selectResources(catalogue.snapshot, { names, languages, queryType }),
    };
  }

  /** Waits for searches that only this request knows of, and stops them if its client goes. */
  async function finished(reply: FastifyReply, started: Search[]): Promise<Search[]> {
    const [{ identity }, closed] = [reply.request, closeSignal(reply)];
    try {
      return await Promise.all(started.map(({ id }) => searches.until(identity, id, closed)));
    } catch (error) {
      await Promise.allSettled(started.map(({ id }) => searches.stop(identity, id)));
      throw error;
    }
  }

  async function sendHitTable(fields: Static<typeof HitQuery>, reply: FastifyReply): Promise<FastifyReply> {
    const { limit, sample: size, seed } = fields;
    const search = searchOf(fields.query, fields);
    if (size === undefined) {
      if (seed !== undefined) throw badRequest('"seed" needs "sample".');
      const wanted = limit ? { hits: limit === 'all' ? Infinity : Number(limit) } : DEFAULT_LIMIT;
      return sendHits(reply, search, startDownload(parts, reply, search, wanted, unscanned(fields)), fields);
    }
    if (limit) throw badRequest('Give "sample" or "limit", not both.');
    const started = await startSample(searches, reply.request.identity, search, { size, seed }, reply.log);
    const [drawn = started] = await finished(reply, [started]);
    return sendLoaded(
      reply.header('x-sample-seed', drawn.request.sample?.seed),
      catalogue,
      drawn,
      fields,
      unscanned(fields),
    );
  }

  // They ask for one record, since many endpoints give no total, or an error, when they are asked for none.
  async function sendCounts(fields: Static<typeof CountQuery>, reply: FastifyReply): Promise<FastifyReply> {
    const all = fields.query.map((query) => ({ ...searchOf(query, fields), countsOnly: true }));
    const [only, name] = [all.length === 1 && all[0], `${fields.query.join(' ')} counts`];
    if (!only) {
      const counted = await finished(
        reply,
        await startComparison(searches, reply.request.identity, all, 1, reply.log),
      );
      const lists = counted.map((search) => [...unscanned(fields), ...countedBatches(search, catalogue)]);
      return sendTable(reply, name, comparisonTable(compare(fields.query, lists)), fields);
    }
    const { batches } = await startDownload(parts, reply, only, { hits: 1 }, unscanned(fields));
    async function* rows(): AsyncGenerator<Row[]> {
      for await (const batch of batches) if (batch.isLast !== false) yield [totalRow(batch)];
    }
    return sendTable(reply, name, { name: 'Counts', columns: COUNT_COLUMNS, rows: rows() }, fields);
  }

  function tableRoute<Fields extends TObject>(
    url: string,
    summary: string,
    [fields, row]: [Fields, TSchema],
    send: (given: Static<Fields>, reply: FastifyReply) => Promise<FastifyReply>,
  ): void {
    const schema = { summary, tags, response: { 200: table(row) } };
    const access = { ...SEARCHER.access, searchesOnGet: true } as const;
    const consumes = ['application/x-www-form-urlencoded', 'application/json'];
    const preValidation = (request: FastifyRequest, _reply: FastifyReply, done: () => void): void => {
      refuseStrayFields(request, Object.keys(fields.properties));
      done();
    };
    app.get(
      url,
      {
        config: { access, example: { query: 'radio', language: 'eng' } },
        preValidation,
        schema: { ...schema, querystring: fields },
      },
      ({ query }, reply) => send(query as Static<Fields>, reply),
    );
    app.post(
      url,
      { config: SEARCHER, preValidation, schema: { ...schema, consumes, body: fields } },
      ({ body }, reply) => send(body as Static<Fields>, reply),
    );
  }
  tableRoute(
    '/api/hits',
    'The hits of a query, or a random sample of them, one row each',
    [HitQuery, HitRow],
    sendHitTable,
  );
  tableRoute(
    '/api/counts',
    'The number of hits in each resource, or the shares of several queries',
    [CountQuery, CountRow],
    sendCounts,
  );

  app.get(
    '/api/resources',
    {
      config: { ...ANYONE, example: { format: 'csv' } },
      schema: {
        summary: 'The catalogue, one row for each resource',
        tags,
        querystring: TableQuery,
        response: { 200: table(ResourceRow) },
      },
    },
    ({ identity, query }, reply) => {
      catalogue.requireReady();
      const rows = [
        lazily([...catalogue.snapshot.resources.values()], (resource) =>
          resourceRow(identity, resource, parts.config.publicUrl),
        ),
        unscannedBatches(catalogue.snapshot.endpoints).map((batch) => ({
          ...resourceColumns(batch.resource),
          problem: batch.problem,
          endpoint: batch.resource.id,
        })),
      ];
      return sendTable(reply, 'resources', { name: 'Resources', columns: RESOURCE_COLUMNS, rows }, query);
    },
  );
}
