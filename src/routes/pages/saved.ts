import type { FastifyReply } from 'fastify';
import Type, { type TObject } from 'typebox';
import { MAX_VARIANTS } from '../../analysis/compare.js';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { SAVED_SERVER } from '../../database/tables.js';
import { HttpError } from '../../errors.js';
import type { Publication } from '../../permissions/decision-point.js';
import { allResults } from '../../saved/model.js';
import type { OwnDataParts } from '../../saved/own-data.js';
import type { Grouping } from '../../views/analysis/comparison.js';
import { savedListPage, savedPage } from '../../views/saved.js';
import { quoted } from '../../views/components/text.js';
import { Named } from '../api/groups.js';
import { NewSaved, PUBLISHING, SAVER } from '../api/saved.js';
import { ById, OPEN_PAGE, SEARCHER, SESSION, type App } from '../route.js';
import { Group, showComparison } from './analysis.js';
import type { AddFormRoute, FormRoute } from './form-route.js';
import { showResults } from './results.js';
import { routeOf, type SearchPageParts } from './search.js';
import { asPage, show, type PageParts } from './show.js';

const NOTICES: Record<Publication, string> = {
  public: 'It is published. Anyone with its link can read the open hits.',
  private: 'It is private again.',
  'for-good': 'It is published for good. Its link can be cited.',
};

export async function showSaved(
  parts: PageParts & OwnDataParts & { catalogue: Catalogue },
  reply: FastifyReply,
  id: string,
  group: Grouping = 'language',
): Promise<FastifyReply> {
  const { site, saved, decisions } = parts;
  const { identity } = reply.request;
  const { user } = identity;
  const found = await saved.read(identity, id).catch((error: unknown) => {
    if (user || !(error instanceof HttpError)) throw error;
    throw new HttpError(
      404,
      'not_found',
      'There is no such public result. If it was shared with you, log in.',
    );
  });
  const results = await allResults(found);
  const allowed = await decisions.permitted(identity, { server: SAVED_SERVER, id });
  const [shares, groups] =
    user && found.owned ? await Promise.all([decisions.sharedBy(user), parts.groups.names(user)]) : [[], []];
  return show(
    parts,
    reply,
    (view) => savedPage(view, { saved: found, results, group }, allowed, { shares, groups }, parts.catalogue),
    site.path(`/saved/${id}`),
  );
}

export function savedPages(app: App, formRoute: AddFormRoute, parts: SearchPageParts & OwnDataParts): void {
  const { saved } = parts;
  const own = { config: SESSION, params: ById };

  app.get('/saved', { config: asPage(SESSION) }, async ({ identity }, reply) => {
    const summaries = await saved.list(identity);
    return show(parts, reply, (view) => savedListPage(view, summaries));
  });
  app.get(
    '/saved/:id',
    { config: OPEN_PAGE, schema: { params: ById, querystring: Group } },
    ({ params, query }, reply) => showSaved(parts, reply, params.id, query.group),
  );

  formRoute('/saved', {
    config: SAVER,
    body: Type.Object({ ...NewSaved.properties, loadRest: Type.Optional(Type.Boolean()) }),
    showForm({ body }, reply) {
      const ids = [body.searchId, body.compareWith ?? []].flat().slice(0, MAX_VARIANTS).map(String);
      return ids.length > 1
        ? showComparison(parts, reply, ids, 'language')
        : showResults(parts, reply, String(body.searchId));
    },
    async act({ identity, body, log }) {
      if (body.loadRest) await parts.searches.loadRest(identity, body.searchId, log);
      const { id } = await saved.save(identity, [body.searchId, ...body.compareWith], body.name);
      return { next: `/saved/${id}`, notice: 'The results are saved.' };
    },
  });
  formRoute('/saved/:id/run', {
    config: SEARCHER,
    params: ById,
    act: async ({ identity, params, log }) => ({
      next: routeOf(await saved.rerun(identity, params.id, log)),
    }),
  });
  formRoute('/saved/:id/rename', {
    ...own,
    body: Named,
    showForm: ({ params }, reply) => showSaved(parts, reply, params.id),
    async act({ identity, params, body }) {
      await saved.rename(identity, params.id, body.name);
      return { next: `/saved/${params.id}`, notice: 'It is renamed.' };
    },
  });
  formRoute('/saved/:id/delete', {
    ...own,
    question: async ({ identity, params }) => ({
      title: `Delete ${quoted((await saved.read(identity, params.id)).name)}?`,
      consequence: 'Its hits and its link are lost, also for those it is shared with. This cannot be undone.',
      button: 'Delete',
      back: `/saved/${params.id}`,
    }),
    async act({ identity, params }) {
      const { name } = await saved.read(identity, params.id);
      await saved.delete(identity, params.id);
      return { next: '/saved', notice: `${quoted(name)} is deleted.` };
    },
  });

  const askForGood: FormRoute<typeof ById, TObject>['question'] = async ({ identity, params }) => ({
    title: `Publish ${quoted((await saved.read(identity, params.id)).name)} for good?`,
    consequence:
      'You can then never change, unpublish or delete it. Restricted hits stay hidden from others.',
    button: 'Publish for good',
    back: `/saved/${params.id}`,
  });
  for (const [action, state] of Object.entries(PUBLISHING)) {
    formRoute(`/saved/:id/${action}`, {
      ...own,
      question: state === 'for-good' ? askForGood : undefined,
      async act({ identity, params }) {
        await saved.publish(identity, params.id, state);
        return { next: `/saved/${params.id}`, notice: NOTICES[state] };
      },
    });
  }
}
