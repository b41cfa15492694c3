import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import { compare, comparisonTable, MAX_VARIANTS, queriesOf } from '../../analysis/compare.js';
import { COUNTED_BY, countLines, VALUE_LENGTH } from '../../analysis/count-lines.js';
import { startSample } from '../../analysis/sample.js';
import { countedBatches } from '../../export/batches.js';
import type { HitBatch } from '../../export/hit-rows.js';
import { savedBatch } from '../../saved/model.js';
import { countIn, isFinished, type Sample, type Search } from '../../search/model.js';
import { lazily, type Lazy } from '../../streaming/lazy-text.js';
import { comparison, GROUPINGS, type Grouping } from '../../views/analysis/comparison.js';
import { countLinks, lineCountsPage, LINES_SHOWN } from '../../views/analysis/line-counts.js';
import { sampleForm, sampleHeading, sampleLines } from '../../views/analysis/sample.js';
import { thenAndNow } from '../../views/analysis/then-and-now.js';
import { form } from '../../views/components/form.js';
import { html, type Content } from '../../views/html.js';
import type { View } from '../../views/page.js';
import { linkToForm, searchForm } from '../../views/search/form.js';
import { downloadLinks } from '../../views/search/result-parts.js';
import { QUEUE_NOTICE } from '../../views/search/results.js';
import { saveForm } from '../../views/search/save-form.js';
import { SampleSize, Seed } from '../api/hits.js';
import { sendTable, TableQuery } from '../api/tables.js';
import { ById, OPEN_PAGE, SEARCHER, type App } from '../route.js';
import { endWithSearch } from '../search-events.js';
import { earlierOf, formOf, orFormAgain, routeOf, type SearchPageParts } from './search.js';
import { asPage, searchFieldsOf, show } from './show.js';

export const Group = Type.Object({ group: Type.Enum(GROUPINGS, { default: 'language' }) });
const Compared = Type.Object({ search: Type.Array(Type.String(), { minItems: 2, maxItems: MAX_VARIANTS }) });
const Counting = Type.Object({
  by: Type.Enum(COUNTED_BY, { default: 'keyword' }),
  value: Type.Optional(Type.String({ maxLength: VALUE_LENGTH })),
  page: Type.Integer({ minimum: 1, default: 1 }),
});
const NewSample = Type.Object({
  size: { ...SampleSize, default: 200 } as typeof SampleSize,
  seed: Type.Optional(Seed),
});

/** A page waits so long for its searches, before it shows their progress and loads itself again. */
const WAIT_MS = 2000;

/** A page that shows its searches only when all have finished, below the form that gives them again. */
async function showFinished(
  parts: SearchPageParts,
  reply: FastifyReply,
  title: string,
  ids: string[],
  content: (view: View, all: Search[], totals: HitBatch[][]) => Content,
): Promise<FastifyReply> {
  const { site, catalogue, searches } = parts;
  const { identity } = reply.request;
  const all = await Promise.all(ids.map((id) => searches.within(identity, id, WAIT_MS)));
  const [first] = all as [Search];
  const queries = all.length > 1 ? queriesOf(all) : [first.request.query];
  const state = { ...formOf(parts, first), variants: queries.slice(1) };
  const here = linkToForm(site, catalogue.snapshot, state).address;
  if (!all.every(isFinished)) {
    const results = all.flatMap((search) => search.results);
    const value = first.request.sample
      ? undefined
      : html` max="${results.length}" value="${results.length - countIn(results, 'running')}"`;
    const stop = (view: View): Content =>
      form(view, {
        action: '/compare/stop',
        hidden: { searches: ids.join() },
        button: 'Stop',
        isRepeatable: true,
      });
    reply.header('refresh', '1');
    return show(
      parts,
      reply,
      (view) => ({
        title,
        body: html`<div class="actions"><span>The corpora are being asked.</span><progress aria-label="Progress"${value}></progress>${stop(view)}</div>
${parts.fetcher.isQueued(results) && QUEUE_NOTICE}`,
      }),
      here,
    );
  }
  for (const search of all) endWithSearch(reply, search);
  const totals = all.map((search) => countedBatches(search, catalogue));
  const earlier = await earlierOf(parts, identity, first);
  const body = (view: View): Content => [
    searchForm(view, identity, catalogue.snapshot, state),
    saveForm(view, all),
    earlier && thenAndNow(view, earlier, queries, totals),
    content(view, all, totals),
  ];
  return show(parts, reply, (view) => ({ title, script: 'search', body: body(view) }), here);
}

export function showSample(
  parts: SearchPageParts,
  reply: FastifyReply,
  { id, request }: Search,
): Promise<FastifyReply> {
  const [base, sample] = [`/search/${id}`, request.sample as Sample];
  return showFinished(parts, reply, 'Random sample', [id], (view, _all, [batches = []]) => [
    sampleHeading(sample, batches),
    downloadLinks(view, base, `/rest${base}`, true),
    countLinks(view, base),
    sampleForm(view, id, sample),
    sampleLines(batches),
  ]);
}

export function showComparison(
  parts: SearchPageParts,
  reply: FastifyReply,
  ids: string[],
  group: Grouping,
): Promise<FastifyReply> {
  return orFormAgain(parts, reply, () =>
    showFinished(parts, reply, 'Comparison', ids, (view, all, totals) =>
      comparison(view, {
        ...{ compared: compare(queriesOf(all), totals), group },
        groupRoute: (other) =>
          `${routeOf(all)}&group=${other}&${withoutIds(searchFieldsOf(reply.request))}#comparison`,
        downloadRoute: `${routeOf(all).replace('?', '/download?')}&`,
        linesRoute: (index, { position }) => `/search/${ids[index]}/results/${position}`,
      }),
    ),
  );
}

const withoutIds = (fields: URLSearchParams): string =>
  new URLSearchParams([...fields].filter(([name]) => name !== 'search' && name !== 'group')).toString();

/** Comparing, sampling and counting. */
export function analysisPages(app: App, parts: SearchPageParts): void {
  const { site, catalogue, searches, saved } = parts;
  const config = { ...asPage(SEARCHER), embeddable: true };

  app.get(
    '/compare',
    { config, schema: { querystring: Type.Object({ ...Compared.properties, ...Group.properties }) } },
    ({ query }, reply) => showComparison(parts, reply, query.search, query.group),
  );
  app.get(
    '/compare/download',
    { config, schema: { querystring: Type.Object({ ...Compared.properties, ...TableQuery.properties }) } },
    ({ identity, query }, reply) =>
      orFormAgain(parts, reply, async () => {
        const all = await Promise.all(query.search.map((id) => searches.read(identity, id)));
        const compared = compare(
          queriesOf(all),
          all.map((search) => countedBatches(search, catalogue)),
        );
        return sendTable(reply, `${queriesOf(all).join(' ')} counts`, comparisonTable(compared), query);
      }),
  );
  app.post(
    '/compare/stop',
    { config, schema: { body: Type.Object({ searches: Type.String() }) } },
    ({ identity, body }, reply) =>
      orFormAgain(parts, reply, async () => {
        const ids = body.searches.split(',', MAX_VARIANTS);
        await Promise.all(ids.map((id) => searches.stop(identity, id)));
        return reply.redirect(site.path(routeOf(ids.map((id) => ({ id })))), 303);
      }),
  );

  app.post(
    '/search/:id/sample',
    { config, schema: { params: ById, body: NewSample } },
    ({ identity, params, body, log }, reply) =>
      orFormAgain(parts, reply, async () => {
        const { request, results } = await searches.read(identity, params.id);
        const { query, sentQuery, queryType, choice } = request;
        const resources = catalogue.find(results.map(({ resourceId }) => resourceId));
        const search = { query, queryType, choice, resources, verbatim: sentQuery === query };
        return reply.redirect(
          site.path(routeOf([await startSample(searches, identity, search, body, log)])),
          303,
        );
      }),
  );

  async function showCounts(
    reply: FastifyReply,
    base: string,
    { query, sample }: { query: string; sample?: Sample },
    batches: Lazy<HitBatch>,
    { by, value, page }: Static<typeof Counting>,
  ): Promise<FastifyReply> {
    const wanted =
      value === undefined ? undefined : { value, from: (page - 1) * LINES_SHOWN, to: page * LINES_SHOWN };
    const counts = await countLines(batches, by, () => reply.request.nextSlice(), wanted);
    return show(parts, reply, (view) =>
      lineCountsPage(view, { base, query, isSample: sample !== undefined, by, value, page }, counts),
    );
  }
  const schema = { params: ById, querystring: Counting };
  app.get('/search/:id/count', { config, schema }, ({ identity, params, query }, reply) =>
    orFormAgain(parts, reply, async () => {
      const search = await searches.read(identity, params.id);
      endWithSearch(reply, search);
      return showCounts(
        reply,
        `/search/${search.id}`,
        search.request,
        countedBatches(search, catalogue),
        query,
      );
    }),
  );
  app.get('/saved/:id/count', { config: OPEN_PAGE, schema }, async ({ identity, params, query }, reply) => {
    const found = await saved.read(identity, params.id);
    const batches = lazily(found.results(), (result) =>
      savedBatch(result, catalogue.describe(result.resourceId).layers),
    );
    return showCounts(reply, `/saved/${found.id}`, found, batches, query);
  });
}
