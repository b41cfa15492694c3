import Type from 'typebox';
import type { Catalogue } from '../../../catalogue/catalogue.js';
import { titleOf } from '../../../catalogue/names.js';
import { SAVED_SERVER } from '../../../database/tables.js';
import type { Federation } from '../../../identity/federation/federation.js';
import { userOf, vouchedUserID } from '../../../identity/identity.js';
import { deleteOwnData, type OwnDataParts } from '../../../saved/own-data.js';
import {
  GROUP_MEMBER,
  GROUP_OWNER,
  Invitation,
  invitationUrl,
  Membership,
  Named,
  NewMember,
  Sharing,
} from '../../api/groups.js';
import { NewToken, TOKEN_OWNER } from '../../api/tokens.js';
import { ById, Line, SESSION, type App } from '../../route.js';
import { asPage, redirectAfter, show, type PageParts } from '../show.js';
import { groupSection, invitationPage, joinPage, resourceSection } from './groups.js';
import { identitySection, ownDataSection } from './identity.js';
import { newTokenPage, tokenSection } from './tokens.js';

export interface AccountParts extends PageParts, OwnDataParts {
  federation: Federation;
  catalogue: Catalogue;
}

const SharingForm = Type.Object({
  ...Sharing.properties,
  group: Line(100),
  redirect: Type.Optional(Type.String()),
});

export function accountPages(app: App, parts: AccountParts): void {
  const { config, site, federation, catalogue, grants, groups, decisions } = parts;
  /** A corpus that an endpoint registered under its pid is shown by its title. */
  function titleFor(server: string, id: string): string {
    const resource = catalogue.snapshot.resources.get(
      `${config.resourceServers.find((known) => known.id === server)?.endpoint}#${id}`,
    );
    return resource ? titleOf(resource) : id;
  }

  app.get('/account', { config: asPage(SESSION) }, async ({ identity }, reply) => {
    const user = userOf(identity);
    const [provider, tokens, memberships, owned, shares] = await Promise.all([
      federation.find(user.provider, identity.caller),
      grants.list({ account: user.account }),
      groups.list(user),
      decisions.list(identity),
      decisions.sharedBy(user),
    ]);
    const resources = owned
      .filter(({ server }) => server !== SAVED_SERVER)
      .map((resource) => ({ ...resource, title: titleFor(resource.server, resource.id) }));
    return show(parts, reply, (view) => ({
      title: 'Your account',
      body: [
        identitySection(view, identity, user, provider),
        user.userID && [
          tokenSection(view, tokens),
          groupSection(view, memberships, vouchedUserID(user) !== undefined),
        ],
        resourceSection({ ...view, here: site.path('/account#resources') }, resources, shares, memberships),
        ownDataSection(view),
      ],
    }));
  });
  app.post('/account/delete', { config: asPage(SESSION) }, ({ identity }, reply) =>
    redirectAfter(deleteOwnData(parts, identity), reply, '/logout'),
  );

  const tokenOwner = asPage(TOKEN_OWNER);
  app.post(
    '/account/tokens',
    { config: tokenOwner, schema: { body: NewToken } },
    async ({ identity, body }, reply) => {
      const grant = await grants.createPersonal(userOf(identity), body);
      return show(parts, reply, (view) => newTokenPage(view, grant));
    },
  );
  app.post(
    '/account/tokens/:id/revoke',
    { config: tokenOwner, schema: { params: ById } },
    ({ identity, params }, reply) =>
      redirectAfter(
        grants.revoke({ id: params.id, account: userOf(identity).account }),
        reply,
        site.path('/account#tokens'),
      ),
  );

  const owner = asPage(GROUP_OWNER);
  const member = asPage(GROUP_MEMBER);
  app.post('/account/groups', { config: owner, schema: { body: Named } }, ({ identity, body }, reply) =>
    redirectAfter(groups.create(userOf(identity), body.name.trim()), reply, site.path('/account#groups')),
  );
  app.post(
    '/account/groups/:id/delete',
    { config: owner, schema: { params: ById } },
    ({ identity, params }, reply) =>
      redirectAfter(groups.delete(userOf(identity), params.id), reply, site.path('/account#groups')),
  );
  app.post(
    '/account/groups/:id/members',
    { config: owner, schema: { params: ById, body: NewMember } },
    ({ identity, params, body }, reply) =>
      redirectAfter(
        groups.addMember(userOf(identity), params.id, body.userID.trim()),
        reply,
        site.path('/account#groups'),
      ),
  );
  app.post(
    '/account/groups/:id/members/:member/remove',
    { config: member, schema: { params: Membership } },
    ({ identity, params }, reply) =>
      redirectAfter(
        groups.removeMember(userOf(identity), params.id, params.member),
        reply,
        site.path('/account#groups'),
      ),
  );
  app.post(
    '/account/groups/:id/invitation',
    { config: owner, schema: { params: ById } },
    async ({ identity, params }, reply) => {
      const { code, expiresAt } = await groups.invite(userOf(identity), params.id);
      return show(parts, reply, (view) => invitationPage(view, invitationUrl(site, code), expiresAt));
    },
  );
  app.get(
    '/account/join',
    { config: member, schema: { querystring: Invitation } },
    async ({ query }, reply) => {
      const { name } = await groups.invitedTo(query.code);
      return show(parts, reply, (view) => joinPage(view, name, query.code));
    },
  );
  app.post('/account/join', { config: member, schema: { body: Invitation } }, ({ identity, body }, reply) =>
    redirectAfter(groups.join(userOf(identity), body.code), reply, site.path('/account#groups')),
  );
  app.post(
    '/account/shares',
    { config: owner, schema: { body: SharingForm } },
    async ({ identity, body }, reply) => {
      await decisions.share(userOf(identity), {
        server: body.server,
        id: body.resource,
        group: body.group,
        operations: body.operations,
      });
      return reply.redirect(site.localTarget(body.redirect), 303);
    },
  );
}
