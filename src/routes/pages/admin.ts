import Type, { type Static } from 'typebox';
import type { LastReload } from '../../config/schema.js';
import { notFound } from '../../errors.js';
import type { Logins } from '../../health/logins.js';
import type { Federation } from '../../identity/federation/federation.js';
import type { OwnDataParts } from '../../saved/own-data.js';
import type { TakeDowns } from '../../saved/take-downs.js';
import { revokeQuestion } from '../../views/account/tokens.js';
import { adminPage } from '../../views/admin.js';
import { plural, quoted } from '../../views/components/text.js';
import { providerReport } from '../../views/status/providers.js';
import { ADMINISTRATOR, Owner } from '../api/tokens.js';
import { ById, type App } from '../route.js';
import type { AddFormRoute } from './form-route.js';
import { asPage, show, type PageParts } from './show.js';

const Text = Type.Optional(Type.String({ maxLength: 4000 }));
const Filter = Type.Object({ owner: Text, provider: Text });
/** The query string of the page that an action came from. */
const Kept = Type.Object({ filters: Type.Optional(Type.String({ maxLength: 30_000 })) });

const backTo = ({ filters }: Static<typeof Kept>, section: string): string =>
  `/admin${filters ? `?${new URLSearchParams(filters).toString()}` : ''}#${section}`;

export function adminPages(
  app: App,
  formRoute: AddFormRoute,
  parts: PageParts &
    Pick<OwnDataParts, 'grants'> & {
      takeDowns: TakeDowns;
      logins: Logins;
      federation: Federation;
      lastReload: LastReload;
    },
): void {
  const { grants, takeDowns, logins, federation, lastReload } = parts;
  const config = asPage(ADMINISTRATOR);

  app.get('/admin', { config, schema: { querystring: Filter } }, async ({ identity, query }, reply) => {
    const filters = {
      owner: query.owner?.trim() || undefined,
      provider: query.provider?.trim() || undefined,
    };
    const overview = {
      ...{ filters, lastReload },
      providers: { healths: logins.all(), known: federation.byEntityID() },
      grants: await grants.find(filters.owner ?? ''),
      counts: await grants.counts(),
      publications: await takeDowns.publications(identity),
      takenDown: await takeDowns.takenDown(identity),
    };
    return show(parts, reply, (view) => adminPage(view, overview));
  });

  app.get(
    '/admin/providers/report',
    { config, schema: { querystring: Type.Object({ provider: Type.String() }) } },
    ({ query: { provider } }, reply) =>
      reply
        .type('text/plain; charset=utf-8')
        .send(providerReport(parts, logins.of(provider), federation.known(provider))),
  );

  formRoute('/admin/tokens/:id/revoke', {
    config,
    params: ById,
    body: Kept,
    question: async ({ params: { id }, body }) =>
      revokeQuestion(await grants.get({ id }), backTo(body, 'tokens')),
    act: async ({ params: { id }, body }) => ({
      next: backTo(body, 'tokens'),
      notice: `${quoted((await grants.revoke({ id })).name)} is revoked.`,
    }),
  });
  formRoute('/admin/revoke', {
    config,
    body: Type.Object({ ...Owner.properties, ...Kept.properties }),
    question: ({ body }) => ({
      title: `Revoke all tokens and applications of ${body.owner}?`,
      consequence: 'They stop working at once. This cannot be undone.',
      button: 'Revoke all',
      back: backTo(body, 'tokens'),
    }),
    async act({ body }) {
      const count = await grants.revokeAll({ user_id: body.owner.trim() });
      return { next: backTo(body, 'tokens'), notice: `Revoked: ${plural(count, 'token')} of ${body.owner}` };
    },
  });

  formRoute('/admin/publications/:id/take-down', {
    config,
    params: ById,
    body: Kept,
    question: async ({ identity, params, body }) => ({
      title: `Take down ${quoted((await takeDowns.publication(identity, params.id)).name)}?`,
      consequence: 'Its link stops working, and its owner cannot publish it again. You can restore it later.',
      button: 'Take down',
      back: backTo(body, 'publications'),
    }),
    async act({ identity, params, body }) {
      await takeDowns.takeDown(params.id);
      return {
        next: backTo(body, 'publications'),
        notice: `${quoted((await takeDowns.publication(identity, params.id)).name)} is taken down.`,
      };
    },
  });
  formRoute('/admin/publications/:id/restore', {
    config,
    params: ById,
    body: Kept,
    async act({ identity, params, body }) {
      const { name } = await takeDowns.publication(identity, params.id);
      await takeDowns.restore(params.id);
      return { next: backTo(body, 'publications'), notice: `${quoted(name)} is restored.` };
    },
  });
  formRoute('/admin/publications/:id/delete', {
    config,
    params: ById,
    body: Kept,
    question: async ({ identity, params, body }) => ({
      title: `Delete ${quoted((await takeDowns.publication(identity, params.id)).name)}?`,
      consequence: 'Its owner has deleted their account, so this is the only copy. This cannot be undone.',
      button: 'Delete',
      back: backTo(body, 'publications'),
    }),
    async act({ identity, params, body }) {
      const { name } = await takeDowns.publication(identity, params.id);
      if (!(await takeDowns.deleteOwnerless(params.id))) throw notFound('take-down without an owner');
      return { next: backTo(body, 'publications'), notice: `${quoted(name)} is deleted.` };
    },
  });
}
