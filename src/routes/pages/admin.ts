import Type from 'typebox';
import { notFound } from '../../errors.js';
import type { OwnDataParts } from '../../saved/own-data.js';
import { revokeQuestion } from '../../views/account/tokens.js';
import { adminPage } from '../../views/admin.js';
import { plural, quoted } from '../../views/components/text.js';
import { ADMINISTRATOR, Owner } from '../api/tokens.js';
import { ById, type App } from '../route.js';
import type { AddFormRoute } from './form-route.js';
import { asPage, show, type PageParts } from './show.js';

const Filter = Type.Object({ owner: Type.Optional(Type.String({ maxLength: 4000 })) });

export function adminPages(
  app: App,
  formRoute: AddFormRoute,
  parts: PageParts & Pick<OwnDataParts, 'grants' | 'saved'>,
): void {
  const { grants, saved } = parts;
  const config = asPage(ADMINISTRATOR);
  const [tokens, publications] = ['/admin#tokens', '/admin#publications'];

  app.get('/admin', { config, schema: { querystring: Filter } }, async ({ identity, query }, reply) => {
    const owner = query.owner?.trim() || undefined;
    const overview = {
      owner,
      grants: await grants.list({ user_id: owner }),
      counts: await grants.counts(),
      publications: await saved.publications(identity),
      takenDown: await saved.takenDown(identity),
    };
    return show(parts, reply, (view) => adminPage(view, overview));
  });

  formRoute('/admin/tokens/:id/revoke', {
    config,
    params: ById,
    question: async ({ params: { id } }) => revokeQuestion(await grants.get({ id }), tokens),
    act: async ({ params: { id } }) => ({
      next: tokens,
      notice: `${quoted((await grants.revoke({ id })).name)} is revoked.`,
    }),
  });
  formRoute('/admin/revoke', {
    config,
    body: Owner,
    question: ({ body }) => ({
      title: `Revoke all tokens and applications of ${body.owner}?`,
      consequence: 'They stop working at once. This cannot be undone.',
      button: 'Revoke all',
      back: tokens,
    }),
    async act({ body }) {
      const count = await grants.revokeAll({ user_id: body.owner.trim() });
      return { next: tokens, notice: `Revoked: ${plural(count, 'token')} of ${body.owner}` };
    },
  });

  formRoute('/admin/publications/:id/take-down', {
    config,
    params: ById,
    question: async ({ identity, params }) => ({
      title: `Take down ${quoted((await saved.publication(identity, params.id)).name)}?`,
      consequence: 'Its link stops working, and its owner cannot publish it again. You can restore it later.',
      button: 'Take down',
      back: publications,
    }),
    async act({ identity, params }) {
      await saved.takeDown(params.id);
      return {
        next: publications,
        notice: `${quoted((await saved.publication(identity, params.id)).name)} is taken down.`,
      };
    },
  });
  formRoute('/admin/publications/:id/restore', {
    config,
    params: ById,
    async act({ identity, params }) {
      const { name } = await saved.publication(identity, params.id);
      await saved.restore(params.id);
      return { next: publications, notice: `${quoted(name)} is restored.` };
    },
  });
  formRoute('/admin/publications/:id/delete', {
    config,
    params: ById,
    question: async ({ identity, params }) => ({
      title: `Delete ${quoted((await saved.publication(identity, params.id)).name)}?`,
      consequence: 'Its owner has deleted their account, so this is the only copy. This cannot be undone.',
      button: 'Delete',
      back: publications,
    }),
    async act({ identity, params }) {
      const { name } = await saved.publication(identity, params.id);
      if (!(await saved.deleteOwnerless(params.id))) throw notFound('take-down without an owner');
      return { next: publications, notice: `${quoted(name)} is deleted.` };
    },
  });
}
