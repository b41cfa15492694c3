import { SAVED_SERVER } from '../../../database/tables.js';
import { HttpError } from '../../../errors.js';
import type { OwnDataParts } from '../../../saved/own-data.js';
import { Named } from '../../api/groups.js';
import { NewSaved, PUBLISHING, SAVER } from '../../api/saved.js';
import { ById, OPEN_PAGE, SEARCHER, SESSION, type App } from '../../route.js';
import { sharing } from '../account/groups.js';
import { asPage, show, type PageParts } from '../show.js';
import { savedListPage, savedPage } from './views.js';

export function savedPages(app: App, parts: PageParts & OwnDataParts): void {
  const { site, saved, decisions, groups } = parts;
  const session = asPage(SESSION);
  const schema = { params: ById };
  const pathOf = (id: string): string => site.path(`/saved/${id}`);

  app.get('/saved', { config: session }, async ({ identity }, reply) => {
    const summaries = await saved.list(identity);
    return show(parts, reply, (view) => savedListPage(view, summaries));
  });
  app.post(
    '/saved',
    { config: asPage(SAVER), schema: { body: NewSaved } },
    async ({ identity, body }, reply) =>
      reply.redirect(pathOf((await saved.save(identity, body.searchId, body.name)).id), 303),
  );

  app.get('/saved/:id', { config: OPEN_PAGE, schema }, async ({ identity, params }, reply) => {
    const { user } = identity;
    const key = { server: SAVED_SERVER, id: params.id };
    const found = await saved.read(identity, params.id).catch((error: unknown) => {
      if (user || !(error instanceof HttpError)) throw error;
      throw new HttpError(
        404,
        'not_found',
        'There is no such public result. If it was shared with you, log in.',
      );
    });
    const allowed = await decisions.permitted(identity, key);
    const [shares, memberships] =
      user && found.owned ? await Promise.all([decisions.sharedBy(user), groups.names(user)]) : [[], []];
    return show(parts, reply, (view) =>
      savedPage(view, found, allowed, sharing(view, key, shares, memberships)),
    );
  });

  app.post('/saved/:id/run', { config: asPage(SEARCHER), schema }, async ({ identity, params, log }, reply) =>
    reply.redirect(site.path(`/search/${(await saved.rerun(identity, params.id, log)).id}`), 303),
  );
  app.post(
    '/saved/:id/rename',
    { config: session, schema: { ...schema, body: Named } },
    async ({ identity, params, body }, reply) => {
      await saved.rename(identity, params.id, body.name);
      return reply.redirect(pathOf(params.id), 303);
    },
  );
  app.post('/saved/:id/delete', { config: session, schema }, async ({ identity, params }, reply) => {
    await saved.delete(identity, params.id);
    return reply.redirect(site.path('/saved'), 303);
  });
  for (const [action, state] of Object.entries(PUBLISHING)) {
    app.post(`/saved/:id/${action}`, { config: session, schema }, async ({ identity, params }, reply) => {
      await saved.publish(identity, params.id, state);
      return reply.redirect(pathOf(params.id), 303);
    });
  }
}
