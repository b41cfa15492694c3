import Type from 'typebox';
import type { OwnDataParts } from '../../../saved/own-data.js';
import { ADMINISTRATOR, Owner } from '../../api/tokens.js';
import { ById, type App } from '../../route.js';
import { asPage, redirectAfter, show, type PageParts } from '../show.js';
import { adminPage } from './view.js';

export function adminPages(app: App, parts: PageParts & Pick<OwnDataParts, 'grants' | 'saved'>): void {
  const { site, grants, saved } = parts;
  const administrator = asPage(ADMINISTRATOR);
  app.get(
    '/admin',
    { config: administrator, schema: { querystring: Type.Partial(Owner) } },
    async ({ identity, query }, reply) => {
      const overview = {
        owner: query.owner,
        grants: await grants.list({ user_id: query.owner?.trim() }),
        counts: await grants.counts(),
        publications: await saved.publications(identity),
      };
      return show(parts, reply, (view) => adminPage(view, overview));
    },
  );
  app.post(
    '/admin/tokens/:id/revoke',
    { config: administrator, schema: { params: ById } },
    ({ params }, reply) => redirectAfter(grants.revoke({ id: params.id }), reply, site.path('/admin')),
  );
  app.post('/admin/revoke', { config: administrator, schema: { body: Owner } }, ({ body }, reply) =>
    redirectAfter(grants.revokeAll({ user_id: body.owner.trim() }), reply, site.path('/admin')),
  );
  app.post(
    '/admin/publications/:id/take-down',
    { config: administrator, schema: { params: ById } },
    ({ params }, reply) => redirectAfter(saved.takeDown(params.id), reply, site.path('/admin')),
  );
}
