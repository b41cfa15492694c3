import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type Static, type TSchema } from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { supports, type Resource } from '../../catalogue/model.js';
import { selectResources } from '../../catalogue/select.js';
import { badRequest } from '../../errors.js';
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
import { inEnglish } from '../../sru/languages.js';
import { lazily } from '../../streaming/lazy-text.js';
import { lockMessageOf } from '../../search/outcome.js';
import { decideToken } from '../../tokens/decide-token.js';
import { table } from '../replies.js';
import { ANYONE, SEARCHER, type App } from '../route.js';
import { CountRow, HitRow, ResourceRow } from './hit-schemas.js';
import { sendHits, sendTable, startDownload, TableQuery, type DownloadParts } from './tables.js';

const QUERY_TYPES = ['cql', 'fcs', 'lex'] as const;
const DEFAULT_LIMIT = { hits: 100, remedy: 'Send limit=all for the others.' };

const HitQuery = Type.Object({
  query: Type.String({ description: 'A word or phrase. One that begins with a quote is CQL' }),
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
type HitQuery = Static<typeof HitQuery>;

/** A filter that is passed over would have the whole federation searched. */
function refuseStrayFields(
  { method, url, query, body }: FastifyRequest,
  _reply: FastifyReply,
  done: () => void,
): void {
  if (method === 'POST' && Object.keys(query as object).length > 0)
    throw badRequest('With POST, every parameter belongs in the body.');
  const known = Object.keys(HitQuery.properties);
  const stray = Object.keys((method === 'POST' ? body : query) ?? {}).find((name) => !known.includes(name));
  if (stray !== undefined)
    throw badRequest(`There is no parameter "${stray.slice(0, 100)}". There are: ${known.join(', ')}.`);
  // Empty values do not get past the parser, so they are looked for in the URL.
  const empty = /[?&](resource|language)=?(?:&|$)/.exec(url)?.[1];
  if (empty) throw badRequest(`"${empty}" is empty.`);
  done();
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
export function hitRoutes(app: App, parts: DownloadParts & { catalogue: Catalogue }): void {
  const { config, catalogue } = parts;
  const tags = ['tables'];

  const unscanned = ({ resource }: HitQuery): HitBatch[] =>
    resource.length > 0 ? [] : unscannedBatches(catalogue.snapshot.endpoints);

  function searchOf({ query, queryType, resource: names, language: languages }: HitQuery): NewSearch {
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

  const routes: [
    url: string,
    summary: string,
    row: TSchema,
    send: (fields: HitQuery, reply: FastifyReply) => Promise<FastifyReply>,
  ][] = [
    [
      '/api/hits',
      'The hits of a query, one row each',
      HitRow,
      (fields, reply) => {
        const { limit } = fields;
        const wanted = limit ? { hits: limit === 'all' ? Infinity : Number(limit) } : DEFAULT_LIMIT;
        const search = searchOf(fields);
        return sendHits(
          reply,
          search,
          startDownload(parts, reply, search, wanted, unscanned(fields)),
          fields,
        );
      },
    ],
    [
      '/api/counts',
      'The number of hits in each resource',
      CountRow,
      async (fields, reply) => {
        // One record, since many endpoints give no total, or an error, when they are asked for none.
        const { batches } = await startDownload(
          parts,
          reply,
          { ...searchOf(fields), countsOnly: true },
          { hits: 1 },
          unscanned(fields),
        );
        async function* rows(): AsyncGenerator<Row[]> {
          for await (const batch of batches) if (batch.isLast !== false) yield [totalRow(batch)];
        }
        return sendTable(
          reply,
          `${fields.query} counts`,
          { name: 'Counts', columns: COUNT_COLUMNS, rows: rows() },
          fields,
        );
      },
    ],
  ];
  for (const [url, summary, row, send] of routes) {
    const response = { 200: table(row) };
    const access = { ...SEARCHER.access, searchesOnGet: true } as const;
    app.get(
      url,
      {
        config: { access, example: { query: 'radio', language: 'eng' } },
        preValidation: refuseStrayFields,
        schema: { summary, tags, querystring: HitQuery, response },
      },
      ({ query }, reply) => send(query, reply),
    );
    const consumes = ['application/x-www-form-urlencoded', 'application/json'];
    app.post(
      url,
      {
        config: SEARCHER,
        preValidation: refuseStrayFields,
        schema: { summary, tags, consumes, body: HitQuery, response },
      },
      ({ body }, reply) => send(body, reply),
    );
  }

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
