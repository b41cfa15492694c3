import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import type { Catalogue } from '../../../catalogue/catalogue.js';
import { supports } from '../../../catalogue/model.js';
import type { Documents } from '../../../database/documents.js';
import { HAND_OVER_COOKIE, type HandOver } from '../../../search/hand-over.js';
import { countIn, isFinished, type Search } from '../../../search/model.js';
import type { Searches } from '../../../search/searches.js';
import { jsonObject, jsonString } from '../../../streaming/lazy-text.js';
import { html } from '../../../xml/markup.js';
import { ById, OPEN_PAGE, SEARCHER, type App } from '../../route.js';
import { endWithSearch, Resume, streamResults } from '../../search-events.js';
import { asPage, show, viewFor, type PageParts } from '../show.js';
import { searchForm, type FormState } from './form.js';
import { progressText, resultsBlock, resultSection } from './results.js';

export interface SearchPageParts extends PageParts {
  catalogue: Catalogue;
  searches: Searches;
  handOvers: Documents<HandOver>;
}

const QueryType = Type.Enum(['cql', 'fcs', 'lex'], { default: 'cql' });
const Prefilled = Type.Object({
  query: Type.Optional(Type.String()),
  queryType: QueryType,
  handedOver: Type.Optional(Type.Boolean()),
});
const NewSearch = Type.Object({
  query: Type.String({ default: '' }),
  queryType: QueryType,
  resource: Type.Array(Type.String(), { default: [] }),
});
const More = Type.Object({ position: Type.Integer() });

const FIRST_PAGE = 10;
const LATER_PAGES = 20;

export function searchPages(app: App, parts: SearchPageParts): void {
  const { config, site, catalogue, searches, handOvers } = parts;
  const searcher = asPage(SEARCHER);

  /** The URL of the search form with this query filled in. A login returns there, since the user must search again. */
  const formUrl = ({ request: { query, queryType } }: Search): string =>
    site.path(`/search?${new URLSearchParams({ query: query.slice(0, 1000), queryType }).toString()}`);

  function showSearch(reply: FastifyReply, form: FormState, search?: Search): Promise<FastifyReply> {
    if (search) endWithSearch(reply, search);
    const { identity } = reply.request;
    return show(
      parts,
      reply,
      (view) => ({
        title: 'Search the corpora',
        script: 'search',
        head:
          search && !isFinished(search) && html`<noscript><meta http-equiv="refresh" content="2"></noscript>`,
        body: [
          searchForm(view, identity, catalogue.snapshot, form),
          search && resultsBlock(view, catalogue, search),
        ],
      }),
      search && formUrl(search),
    );
  }

  function handedOver({ query, context }: HandOver): FormState {
    const ids = Object.entries(context ?? {}).flatMap(([url, pids]) => pids.map((pid) => `${url}#${pid}`));
    const known = ids.filter((id) => catalogue.snapshot.resources.has(id));
    return { query, selected: known.length > 0 ? new Set(known) : undefined };
  }

  for (const url of config.frontend.directory ? ['/search'] : ['/', '/search']) {
    app.get(
      url,
      { config: { ...OPEN_PAGE, embeddable: true }, schema: { querystring: Prefilled } },
      async ({ query, cookies }, reply) => {
        const handOver = query.handedOver
          ? await handOvers.get(cookies[site.cookieName(HAND_OVER_COOKIE)] ?? '')
          : undefined;
        return showSearch(
          reply,
          handOver ? handedOver(handOver) : { query: query.query, queryType: query.queryType },
        );
      },
    );
  }

  app.post(
    '/search',
    { config: searcher, schema: { body: NewSearch } },
    async ({ identity, body, log }, reply) => {
      const { id } = await searches.start(
        identity,
        { query: body.query, queryType: body.queryType, resourceIds: body.resource, size: FIRST_PAGE },
        log,
      );
      return reply.redirect(site.path(`/search/${id}`), 303);
    },
  );

  app.get(
    '/search/:id',
    { config: { ...searcher, embeddable: true }, schema: { params: ById } },
    async ({ identity, params }, reply) => {
      const search = await searches.read(identity, params.id);
      const { query, queryType } = search.request;
      // Resources that were skipped because they do not support this query type stay selected for the next search.
      const unsupported = [...catalogue.snapshot.resources.values()].filter(
        (resource) => !supports(resource, queryType),
      );
      const selected = new Set([
        ...search.results.map(({ resourceId }) => resourceId),
        ...unsupported.map(({ id }) => id),
      ]);
      return showSearch(reply, { query, queryType, selected, folded: true }, search);
    },
  );

  app.get(
    '/search/:id/stream',
    { config: SEARCHER, compress: false, schema: { params: ById, querystring: Resume } },
    (request, reply) => {
      const progress = (search: Search): object => ({
        text: progressText(search),
        running: countIn(search.results, 'running'),
      });
      return streamResults(searches, request, reply, {
        results: (search) => {
          const view = viewFor(parts, reply, formUrl(search));
          const now = progress(search);
          return (result, position) =>
            jsonObject(
              { position, ...now },
              { html: jsonString(resultSection(view, catalogue, search, result, position).text) },
            );
        },
        done: (search) => JSON.stringify(progress(search)),
      });
    },
  );

  app.post(
    '/search/:id/more',
    { config: searcher, schema: { params: ById, body: More } },
    async ({ identity, params, body, log }, reply) => {
      const { results } = await searches.read(identity, params.id);
      await searches.loadMore(
        identity,
        params.id,
        [results[body.position]?.resourceId ?? ''],
        LATER_PAGES,
        log,
      );
      return reply.redirect(site.path(`/search/${params.id}#result-${body.position}`), 303);
    },
  );

  app.post(
    '/search/:id/stop',
    { config: searcher, schema: { params: ById } },
    async ({ identity, params }, reply) => {
      await searches.stop(identity, params.id);
      return reply.redirect(site.path(`/search/${params.id}`), 303);
    },
  );
}
