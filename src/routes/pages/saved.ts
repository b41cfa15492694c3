import type { FastifyReply } from 'fastify';
import type { TObject } from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { SAVED_SERVER } from '../../database/tables.js';
import { HttpError } from '../../errors.js';
import type { Publication } from '../../permissions/decision-point.js';
import type { OwnDataParts } from '../../saved/own-data.js';
import { savedListPage, savedPage } from '../../views/saved.js';
import { quoted } from '../../views/components/text.js';
import { Named } from '../api/groups.js';
import { NewSaved, PUBLISHING, SAVER } from '../api/saved.js';
import { ById, OPEN_PAGE, SEARCHER, SESSION, type App } from '../route.js';
import type { AddFormRoute, FormRoute } from './form-route.js';
import { showResults } from './results.js';
import type { SearchPageParts } from './search.js';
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
  const allowed = await decisions.permitted(identity, { server: SAVED_SERVER, id });
  const [shares, groups] =
    user && found.owned ? await Promise.all([decisions.sharedBy(user), parts.groups.names(user)]) : [[], []];
  return show(
    parts,
    reply,
    (view) => savedPage(view, found, allowed, { shares, groups }, parts.catalogue),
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
  app.get('/saved/:id', { config: OPEN_PAGE, schema: { params: ById } }, ({ params }, reply) =>
    showSaved(parts, reply, params.id),
  );

  formRoute('/saved', {
    config: SAVER,
    body: NewSaved,
    showForm: ({ body }, reply) => showResults(parts, reply, String(body.searchId)),
    async act({ identity, body }) {
      const { id } = await saved.save(identity, body.searchId, body.name);
      return { next: `/saved/${id}`, notice: 'The results are saved.' };
    },
  });
  formRoute('/saved/:id/run', {
    config: SEARCHER,
    params: ById,
    act: async ({ identity, params, log }) => ({
      next: `/search/${(await saved.rerun(identity, params.id, log)).id}`,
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
