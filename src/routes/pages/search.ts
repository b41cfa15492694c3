import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import Value from 'typebox/value';
import { MAX_VARIANTS, startComparison } from '../../analysis/compare.js';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { supports } from '../../catalogue/model.js';
import type { Documents } from '../../database/documents.js';
import { HttpError } from '../../errors.js';
import type { Identity } from '../../identity/identity.js';
import { allResults, savedTotals } from '../../saved/model.js';
import type { SavedResults } from '../../saved/saved-results.js';
import type { Fetcher } from '../../search/fetching/fetcher.js';
import { HAND_OVER_COOKIE, type HandOver } from '../../search/hand-over.js';
import type { Search } from '../../search/model.js';
import { eachTextOnce } from '../../search/plan.js';
import type { Searches } from '../../search/searches.js';
import type { Earlier } from '../../views/analysis/then-and-now.js';
import { alert, notice } from '../../views/components/notice.js';
import { loginLink, plural } from '../../views/components/text.js';
import { html, type Content } from '../../views/html.js';
import type { View } from '../../views/page.js';
import {
  choiceAfterEdit,
  choiceCode,
  choiceFromCode,
  choiceOfIds,
  isCutShort,
} from '../../views/search/choice.js';
import { FIRST_LINES } from '../../views/search/concordance.js';
import { linkToForm, SEARCH_TITLE, searchForm, type FormState } from '../../views/search/form.js';
import {
  objectionTo,
  otherReadingNotice,
  queryTypeOf,
  readingOf,
  READINGS,
  type Reading,
} from '../../views/search/query-help.js';
import { OPEN_PAGE, SEARCHER, type App } from '../route.js';
import { asPage, searchFieldsOf, show, viewFor, type PageParts } from './show.js';

export interface SearchPageParts extends PageParts {
  catalogue: Catalogue;
  searches: Searches;
  fetcher: Fetcher;
  saved: SavedResults;
  handOvers: Documents<HandOver>;
}

const readings = Object.keys(READINGS) as Reading[];
const Choice = Type.Optional(Type.String({ maxLength: 200_000 }));
const Variants = Type.Array(Type.String(), { default: [], maxItems: MAX_VARIANTS - 1 });
const Prefilled = Type.Object({
  variant: Variants,
  /** That of `choice`, before anything cut the link short. */
  length: Type.Optional(Type.Integer()),
  query: Type.Optional(Type.String()),
  queryType: Type.Enum(readings, { default: 'cql' }),
  choice: Choice,
  /** What was too large for the link. */
  omitted: Type.Optional(Type.Enum(['choice', 'query'])),
  handedOver: Type.Optional(Type.Boolean()),
});
const NewSearch = Type.Object({
  variant: Variants,
  query: Type.String({ default: '' }),
  queryType: Type.Enum(readings, { default: 'cql' }),
  resource: Type.Array(Type.String(), { default: [] }),
  choice: Choice,
  /** The form had a box for each resource, so `resource` lists all that are ticked and `choice` is the earlier state. */
  hasTree: Type.Optional(Type.Boolean()),
  /** Asks for the form with its tree, and starts no search. It is posted since the choice may not fit an address. */
  edit: Type.Optional(Type.Boolean()),
  /** From the buttons of a hint. The first has the query checked in that reading, and the second does not. */
  readAs: Type.Optional(Type.Enum(readings)),
  sendAs: Type.Optional(Type.Enum(readings)),
});

const OMITTED = {
  choice: 'The choice of resources was too large for a link, so all are selected. Choose again.',
  query: 'The query was too long for a link. Enter it and choose the resources again.',
};

const problemNotice = (text: string): Content => alert('problem', text);

/** The page of a search, or of the comparison of several. */
export function routeOf(all: { id: string }[]): string {
  return all.length > 1
    ? `/compare?${all.map(({ id }) => `search=${id}`).join('&')}`
    : `/search/${all[0]?.id}`;
}

/** The form that gives this search again. */
export function formOf({ catalogue }: SearchPageParts, { request, results }: Search): FormState {
  const { snapshot } = catalogue;
  const choice = request.choice
    ? choiceFromCode(snapshot, request.choice).choice
    : choiceOfIds(
        snapshot,
        results.map(({ resourceId }) => resourceId),
      );
  const notice = otherReadingNotice(request);
  return { query: request.query, reading: readingOf(request), choice, notice, isAboveResults: true };
}

/** The saved result that a search runs again, if this reader may see it. */
export async function earlierOf(
  { saved }: SearchPageParts,
  identity: Identity,
  { request }: Search,
): Promise<Earlier | undefined> {
  if (!request.rerunOf) return undefined;
  try {
    const found = await saved.read(identity, request.rerunOf);
    return { ...found, totals: savedTotals(found, await allResults(found)) };
  } catch (error) {
    if (error instanceof HttpError) return undefined;
    throw error;
  }
}

export function showForm(
  parts: SearchPageParts,
  reply: FastifyReply,
  form: FormState,
): Promise<FastifyReply> {
  const { snapshot } = parts.catalogue;
  const body = (view: View): Content =>
    searchForm(view, reply.request.identity, snapshot, {
      ...form,
      isPosted: reply.request.method === 'POST',
    });
  return show(
    parts,
    reply,
    (view) => ({ title: SEARCH_TITLE, script: 'search', body: body(view) }),
    linkToForm(parts.site, snapshot, form).address,
  );
}

function formInLink({ catalogue }: SearchPageParts, fields: Static<typeof Prefilled>): FormState {
  const { query, queryType: reading, omitted, length } = fields;
  const { choice, lost } = choiceFromCode(catalogue.snapshot, fields.choice);
  const warning = omitted
    ? OMITTED[omitted]
    : isCutShort(fields.choice, length)
      ? 'This link has lost its end, so the query or the choice of resources is incomplete. Check them, or copy the whole link.'
      : lost > 0 && `This link chose ${plural(lost, 'resource')} that can no longer be searched.`;
  return { query, variants: fields.variant, reading, choice, notice: warning && notice('warning', warning) };
}

/**
 * For a search that is gone, shows its form. The query and the choice come from the address of its page, where the script
 * has put them. So an expired search and another user's get the same answer.
 */
export async function orFormAgain(
  parts: SearchPageParts,
  reply: FastifyReply,
  showPage: () => Promise<FastifyReply>,
): Promise<FastifyReply> {
  try {
    return await showPage();
  } catch (error) {
    const { identity } = reply.request;
    const isGone =
      error instanceof HttpError && (error.status === 404 || (error.status === 403 && !identity.user));
    if (!isGone) throw error;
    const given = searchFieldsOf(reply.request);
    const fields = Value.Convert(Prefilled, {
      ...Object.fromEntries(given),
      variant: given.getAll('variant'),
    });
    const form = formInLink(
      parts,
      Value.Check(Prefilled, fields) ? fields : { queryType: 'cql', variant: [] },
    );
    const view = viewFor(parts, reply, linkToForm(parts.site, parts.catalogue.snapshot, form).address);
    const text = identity.user
      ? 'This search has expired, or is not yours to see.'
      : ['This search has expired, or the login behind it has ended. ', loginLink(view)];
    const again = form.query && html`<button class="primary">Search again</button>`;
    return showForm(parts, reply.code(error.status), {
      ...form,
      notice: [alert('problem', text, again), form.notice],
    });
  }
}

/** The search form, and starting a search from it. */
export function searchPages(app: App, parts: SearchPageParts): void {
  const { config, site, catalogue, searches, handOvers } = parts;

  function handedOver({ query, context }: HandOver): FormState {
    const ids = Object.entries(context ?? {}).flatMap(([url, pids]) => pids.map((pid) => `${url}#${pid}`));
    const named = choiceOfIds(catalogue.snapshot, ids);
    return { query, choice: named.size > 0 ? named : choiceFromCode(catalogue.snapshot).choice };
  }

  for (const url of config.frontend.directory ? ['/search'] : ['/', '/search']) {
    app.get(
      url,
      { config: { ...OPEN_PAGE, embeddable: true }, schema: { querystring: Prefilled } },
      async ({ query, cookies }, reply) => {
        const handOver = query.handedOver
          ? await handOvers.get(cookies[site.cookieName(HAND_OVER_COOKIE)] ?? '')
          : undefined;
        if (handOver) return showForm(parts, reply, handedOver(handOver));
        return showForm(parts, reply, formInLink(parts, query));
      },
    );
  }

  app.post(
    '/search',
    { config: { ...asPage(SEARCHER), embeddable: true }, schema: { body: NewSearch } },
    async ({ identity, body, log }, reply) => {
      const { snapshot } = catalogue;
      const { query, resource: ids, hasTree, sendAs } = body;
      const variants = body.variant.filter((variant) => variant.trim());
      const reading = sendAs ?? body.readAs ?? body.queryType;
      const queryType = queryTypeOf(reading);
      const earlier = body.choice === undefined ? undefined : choiceFromCode(snapshot, body.choice).choice;
      const choice = !earlier
        ? choiceOfIds(snapshot, ids)
        : hasTree
          ? choiceAfterEdit(snapshot, earlier, ids)
          : earlier;
      if (body.edit) {
        const form = { query, variants, reading, choice };
        const { address, omitted } = linkToForm(site, snapshot, form);
        return omitted ? showForm(parts, reply, form) : reply.redirect(address, 303);
      }
      const refuse = (notice: Content, status = 400): Promise<FastifyReply> =>
        showForm(parts, reply.code(status), { query, variants, reading, choice, notice });

      const asked = eachTextOnce([...choice]);
      const able = asked.filter((resource) => supports(resource, queryType));
      if (asked.length === 0) return refuse(problemNotice('Tick at least one resource to search in.'));
      if (able.length === 0)
        return refuse(
          problemNotice(`None of the chosen resources takes queries of the type “${READINGS[reading]}”.`),
        );
      const isCheckable = (one: string): boolean =>
        !sendAs && one.trim() !== '' && one.length <= config.limits.queryLength;
      const objection = [query, ...variants]
        .filter(isCheckable)
        .map((one) => objectionTo(one, reading, able))
        .find(Boolean);
      if (objection) return refuse(objection);
      try {
        const verbatim = reading === 'boolean';
        const search = { query, queryType, verbatim, resources: asked, choice: choiceCode(snapshot, choice) };
        const all = [query, ...variants].map((one) => ({ ...search, query: one }));
        const route = routeOf(await startComparison(searches, identity, all, FIRST_LINES.size, log));
        const [, fields] = linkToForm(site, snapshot, { query, variants, reading, choice }).address.split(
          '?',
        );
        return reply.redirect(site.path(variants.length > 0 ? `${route}&${fields}` : route), 303);
      } catch (error) {
        if (!(error instanceof HttpError)) throw error;
        reply.headers(error.headers);
        return refuse(problemNotice(error.message), error.status);
      }
    },
  );
}
