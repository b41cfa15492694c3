import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { titleOf } from '../../catalogue/names.js';
import { SAVED_SERVER } from '../../database/tables.js';
import type { Federation } from '../../identity/federation/federation.js';
import { nameOf, userOf } from '../../identity/identity.js';
import type { Invitations } from '../../licences/invitations.js';
import type { ResourceKey } from '../../permissions/decision-point.js';
import { deleteOwnData, type OwnDataParts } from '../../saved/own-data.js';
import { accountPage } from '../../views/account/page.js';
import { newTokenPage, revokeQuestion } from '../../views/account/tokens.js';
import { quoted } from '../../views/components/text.js';
import { NewToken, TOKEN_OWNER } from '../api/tokens.js';
import { ById, SESSION, type App } from '../route.js';
import type { AddFormRoute } from './form-route.js';
import { asPage, show, type PageParts } from './show.js';

export interface AccountParts extends PageParts, OwnDataParts {
  federation: Federation;
  catalogue: Catalogue;
  invitations: Invitations;
}

export async function showAccount(parts: AccountParts, reply: FastifyReply): Promise<FastifyReply> {
  const { config, federation, catalogue, grants, decisions } = parts;
  const { identity } = reply.request;
  const user = userOf(identity);
  const [provider, tokens, groups, owned, shares, shared, requests, classes] = await Promise.all([
    federation.find(user.provider, identity.caller),
    grants.list({ account: user.account }),
    parts.groups.list(user),
    decisions.list(identity),
    decisions.sharedBy(user),
    decisions.sharedWithGroupsOf(user),
    parts.requests.of(user),
    parts.invitations.ledBy(identity),
  ]);
  /** A corpus that an endpoint registered under its pid is shown by its title. */
  function withTitle<T extends ResourceKey>(resource: T): T & { title: string } {
    const { endpoint } = config.resourceServers.find(({ id }) => id === resource.server) ?? {};
    const corpus = catalogue.snapshot.resources.get(`${endpoint}#${resource.id}`);
    return { ...resource, title: corpus ? titleOf(corpus) : resource.id };
  }
  const resources = owned.filter(({ server }) => server !== SAVED_SERVER).map(withTitle);
  const received = shared.map(withTitle);
  return show(parts, reply, (view) =>
    accountPage(view, {
      identity,
      provider,
      tokens,
      groups,
      shares,
      resources,
      received,
      requests,
      classes,
      catalogue,
    }),
  );
}

export function accountPages(app: App, formRoute: AddFormRoute, parts: AccountParts): void {
  const { config, site, grants } = parts;
  app.get('/account', { config: asPage(SESSION) }, (_request, reply) => showAccount(parts, reply));

  formRoute('/account/delete', {
    config: SESSION,
    question({ identity }) {
      const user = userOf(identity);
      const name =
        user.userID && user.userID !== nameOf(user) && user.userIDSource !== 'eduPersonTargetedID'
          ? `${nameOf(user)} (${user.userID})`
          : nameOf(user);
      return {
        title: `Delete all data of ${name}?`,
        consequence:
          'This deletes your tokens, consents, groups, memberships, shares and saved results, ends your access under licences, and logs you out everywhere. ' +
          'It cannot be undone. What you published for good stays, without your name or your restricted hits. ' +
          'What a centre registered in your name stays too, and for two years the record of your access under its licence.',
        button: 'Delete my data',
        back: '/account#data',
      };
    },
    async act({ identity }) {
      await deleteOwnData(parts, identity);
      return {
        next: `/logout?redirect=${encodeURIComponent(site.path('/search'))}`,
        notice: 'Your data is deleted, and you are logged out on all devices.',
      };
    },
  });

  const next = '/account#tokens';
  const days = Type.Number({ exclusiveMinimum: 0, maximum: config.delegation.maxDays });
  formRoute('/account/tokens', {
    config: TOKEN_OWNER,
    body: Type.Object({ ...NewToken.properties, expiresInDays: Type.Optional(days) }),
    showForm: (_submission, reply) => showAccount(parts, reply),
    act: async ({ identity, body }, view) => ({
      next,
      page: newTokenPage(view, await grants.createPersonal(userOf(identity), body)),
    }),
  });
  formRoute('/account/tokens/:id/revoke', {
    config: TOKEN_OWNER,
    params: ById,
    question: async ({ identity, params }) =>
      revokeQuestion(await grants.get({ id: params.id, account: userOf(identity).account }), next),
    async act({ identity, params }) {
      const { name } = await grants.revoke({ id: params.id, account: userOf(identity).account });
      return { next, notice: `${quoted(name)} is revoked.` };
    },
  });
}
