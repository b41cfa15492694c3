import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import { notFound } from '../../errors.js';
import { countIn, hasMore, isFinished, type Result, type Search } from '../../search/model.js';
import { outcomeOf } from '../../search/outcome.js';
import { jsonObject, jsonString } from '../../streaming/lazy-text.js';
import { html } from '../../views/html.js';
import {
  FIRST_LINES,
  keepsOrder,
  LineOptions,
  MAX_SORTED,
  readOpenCodes,
} from '../../views/search/concordance.js';
import { linkToForm, SEARCH_TITLE, searchForm, type FormState } from '../../views/search/form.js';
import { tallied, totalText } from '../../views/search/overview.js';
import { mayRetry } from '../../views/search/problems.js';
import {
  COLUMNS,
  corrections,
  linesOf,
  linesPage,
  OPEN_AT_ONCE,
  positionsWithHits,
  resultRow,
  resultsBlock,
  summaryParts,
  type Column,
  type ResultsView,
  type TableState,
} from '../../views/search/results.js';
import { closeSignal } from '../plugins/streamed-replies.js';
import { ById, SEARCHER, type App } from '../route.js';
import { endWithSearch, Resume, streamResults } from '../search-events.js';
import { showSample } from './analysis.js';
import { earlierOf, formOf, orFormAgain, type SearchPageParts } from './search.js';
import { asPage, show, viewFor } from './show.js';

const Table = Type.Object({
  order: Type.Enum(Object.keys(COLUMNS) as Column[], { default: 'hits' }),
  open: Type.Optional(Type.Array(Type.String(), { maxItems: 50 })),
});
const OneResult = Type.Object({ ...ById.properties, position: Type.Integer() });
/** `part` asks for the lines alone, which the script puts into the table. With `loaded`, it gets the new totals too. */
const Lines = Type.Object({
  ...LineOptions.properties,
  part: Type.Optional(Type.Boolean()),
  loaded: Type.Optional(Type.Boolean()),
});
/** `loadMore` fetches as many lines as can be sorted. `shown` is how the lines were shown when the form was sent. */
const More = Type.Object({
  ...Type.Partial(Lines).properties,
  page: Type.Optional(Type.Integer({ minimum: 1, maximum: 1_000_000 })),
  position: Type.Integer(),
  loadMore: Type.Optional(Type.Boolean()),
  shown: Type.Optional(Type.String()),
});
const Retry = Type.Object({ endpoint: Type.Optional(Type.String()) });

/** An endpoint's pages may be shorter than ours, so one click may fetch this many. */
const MAX_PAGES_FETCHED = 25;
/** The script loads all lines in steps of so many, and shows its progress. */
const LINES_PER_STEP = 500;

/** Unless a button names a page, the first line that was shown stays in view, as long as the order is the same. */
function pageWanted({
  page,
  shown = '',
  sort,
  size = FIRST_LINES.size,
  loadMore,
}: Static<typeof More>): number {
  const [before] = readOpenCodes([shown]).values();
  if (page || !before || before.sort !== sort || (loadMore && sort !== 'found')) return page ?? 1;
  return Math.floor(((before.page - 1) * before.size) / size) + 1;
}

function linesToFetch(
  { count, more }: Result,
  { sort = 'found', size, page = 1, loadMore, part }: Static<typeof More>,
): number {
  // With nothing but a position, the next lines are fetched.
  if (size === undefined) return 2 * FIRST_LINES.size;
  if (more !== 'likely') return 0;
  if (loadMore) return Math.min(MAX_SORTED - count, part ? LINES_PER_STEP : Infinity);
  return page === 1 || keepsOrder(sort, count) ? page * size - count : 0;
}

/** A login from these pages returns to the filled-in form, since the user must search again. */
function pageOf(
  parts: SearchPageParts,
  reply: FastifyReply,
  search: Search,
  form = formOf(parts, search),
): ResultsView {
  const { site, catalogue } = parts;
  const view = viewFor(parts, reply, linkToForm(site, catalogue.snapshot, form).address);
  return {
    view,
    catalogue,
    search,
    isQueued: () => parts.fetcher.isQueued(search.results),
    nextSlice: () => reply.request.nextSlice(),
  };
}

export function showResults(
  parts: SearchPageParts,
  reply: FastifyReply,
  id: string,
  table: TableState = { order: 'hits' },
): Promise<FastifyReply> {
  return orFormAgain(parts, reply, async () => {
    const { identity } = reply.request;
    const search = await parts.searches.read(identity, id);
    if (search.request.sample) return showSample(parts, reply, search);
    endWithSearch(reply, search);
    const form = formOf(parts, search);
    const page = { ...pageOf(parts, reply, search, form), earlier: await earlierOf(parts, identity, search) };
    const head = !isFinished(search) && html`<noscript><meta http-equiv="refresh" content="2"></noscript>`;
    const body = [searchForm(page.view, identity, parts.catalogue.snapshot, form), resultsBlock(page, table)];
    return show(parts, reply, () => ({ title: SEARCH_TITLE, script: 'search', head, body }), page.view.here);
  });
}

/** The pages of a search that has begun. */
export function resultPages(app: App, parts: SearchPageParts): void {
  const { site, catalogue, searches } = parts;
  const config = { ...asPage(SEARCHER), embeddable: true };

  function untilFetched(
    reply: FastifyReply,
    id: string,
    position: number,
    closed = closeSignal(reply),
  ): Promise<Search> {
    return searches.until(
      reply.request.identity,
      id,
      closed,
      ({ results }) => results[position]?.state !== 'running',
    );
  }

  app.get(
    '/search/:id',
    { config, schema: { params: ById, querystring: Table } },
    ({ params, query }, reply) =>
      showResults(parts, reply, params.id, {
        order: query.order,
        open: query.open && readOpenCodes(query.open),
      }),
  );

  app.get(
    '/search/:id/stream',
    { config: SEARCHER, compress: false, schema: { params: ById, querystring: Resume } },
    async (request, reply) => {
      const { identity, params } = request;
      const earlier = await earlierOf(parts, identity, await searches.read(identity, params.id));
      const progress = ({ results }: Search): object => ({
        text: totalText(tallied(results, catalogue)),
        running: countIn(results, 'running'),
      });
      let form: FormState | undefined;
      const pageFor = (search: Search): ResultsView =>
        pageOf(parts, reply, search, (form ??= formOf(parts, search)));
      return streamResults(searches, request, reply, {
        results: (search) => {
          const [page, now] = [pageFor(search), progress(search)];
          const revisionAt = (position: number): number => search.results[position]?.revision ?? 0;
          const earliest = positionsWithHits(search)
            .sort((a, b) => revisionAt(a) - revisionAt(b))
            .slice(0, OPEN_AT_ONCE);
          return (result, position) => {
            const row =
              outcomeOf(result) === 'hits'
                ? resultRow(page, result, position, {
                    lines: earliest.includes(position) ? FIRST_LINES : undefined,
                  }).text
                : '';
            return jsonObject({ position, ...now }, { html: jsonString(row) });
          };
        },
        summary: (search) => {
          const texts = Object.entries(summaryParts({ ...pageFor(search), earlier })).map(
            ([id, content]) => [id, jsonString(html`${content}`.text)] as const,
          );
          return jsonObject(progress(search), { parts: jsonObject({}, Object.fromEntries(texts)) });
        },
        done: (search) => JSON.stringify(progress(search)),
      });
    },
  );

  app.get(
    '/search/:id/results/:position',
    { config, schema: { params: OneResult, querystring: Lines } },
    ({ params, query }, reply) =>
      orFormAgain(parts, reply, async () => {
        // It waits for a page that is being fetched, so that neither the script nor a plain browser has to ask again.
        const search = await untilFetched(reply, params.id, params.position);
        const result = search.results[params.position];
        if (!result) throw notFound('result');
        endWithSearch(reply, search);
        const page = pageOf(parts, reply, search);
        const lines = html`${linesOf(page, result, params.position, query)}`;
        if (query.part) {
          const totals = query.loaded && corrections(page, result, params.position);
          return reply.type('text/html; charset=utf-8').sendLazily(html`${lines}${totals}`.text);
        }
        return show(parts, reply, () => linesPage(page, result, params.position, lines), page.view.here);
      }),
  );

  app.post(
    '/search/:id/more',
    { config, schema: { params: ById, body: More } },
    ({ identity, params, body, log }, reply) =>
      orFormAgain(parts, reply, async () => {
        const { position, sort, detail, size = FIRST_LINES.size, part } = body;
        const page = pageWanted(body);
        const result = (await searches.read(identity, params.id)).results[position];
        if (!result) throw notFound('resource in this search');
        const wanted = result.count + linesToFetch(result, { ...body, page });
        const closed = closeSignal(reply);
        let pages = 0;
        for (let { count } = result; count < wanted && pages++ < MAX_PAGES_FETCHED;) {
          await searches.loadMore(
            identity,
            params.id,
            [result.resourceId],
            Math.max(wanted - count, FIRST_LINES.size),
            log,
          );
          const now = (await untilFetched(reply, params.id, position, closed)).results[position];
          count = now && hasMore(now) ? now.count : wanted;
        }
        const loaded = part && pages > 0 ? true : undefined;
        const options = Object.entries({ sort, detail, size, page, part, loaded }).flatMap(([name, value]) =>
          value === undefined ? [] : `${name}=${value}`,
        );
        return reply.redirect(
          site.path(`/search/${params.id}/results/${position}?${options.join('&')}`),
          303,
        );
      }),
  );

  app.post(
    '/search/:id/retry',
    { config, schema: { params: ById, body: Retry } },
    ({ identity, params, body, log }, reply) =>
      orFormAgain(parts, reply, async () => {
        const { results } = await searches.read(identity, params.id);
        const ids = mayRetry(results)
          .map(({ resourceId }) => resourceId)
          .filter((id) => !body.endpoint || id.startsWith(`${body.endpoint}#`));
        const listed = ids.filter((id) => catalogue.snapshot.resources.has(id));
        if (listed.length > 0) await searches.loadMore(identity, params.id, listed, FIRST_LINES.size, log);
        return reply.redirect(site.path(`/search/${params.id}`), 303);
      }),
  );

  app.post('/search/:id/stop', { config, schema: { params: ById } }, ({ identity, params }, reply) =>
    orFormAgain(parts, reply, async () => {
      await searches.stop(identity, params.id);
      return reply.redirect(site.path(`/search/${params.id}`), 303);
    }),
  );
}
