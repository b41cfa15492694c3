import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { SAVED_SERVER } from '../../database/tables.js';
import { FieldError, notFound } from '../../errors.js';
import { userOf } from '../../identity/identity.js';
import { invitationPage, joinPage } from '../../views/account/groups.js';
import { quoted } from '../../views/components/text.js';
import {
  GROUP_MEMBER,
  GROUP_OWNER,
  Invitation,
  invitationUrl,
  Membership,
  Named,
  NewMember,
  Sharing,
} from '../api/groups.js';
import { ById, Line, type App } from '../route.js';
import { showAccount, type AccountParts } from './account.js';
import type { AddFormRoute } from './form-route.js';
import { showSaved } from './saved.js';
import { asPage, show } from './show.js';

const SharingForm = Type.Object({
  ...Sharing.properties,
  group: Line(100),
  redirect: Type.Optional(Type.String()),
  /** From the forms that give or change a share. Without it, no operations take the share back. */
  adds: Type.Optional(Type.String()),
});

/** The forms for groups and shares, which are on the account page and on a saved result's. */
export function groupPages(app: App, formRoute: AddFormRoute, parts: AccountParts): void {
  const { site, groups, decisions } = parts;
  const next = '/account#groups';
  const showForm = (_submission: unknown, reply: FastifyReply): Promise<FastifyReply> =>
    showAccount(parts, reply);

  formRoute('/account/groups', {
    config: GROUP_OWNER,
    body: Named,
    showForm,
    async act({ identity, body }) {
      const { name } = await groups.create(userOf(identity), body.name.trim());
      return { next, notice: `The group ${quoted(name)} is created.` };
    },
  });
  formRoute('/account/groups/:id/delete', {
    config: GROUP_OWNER,
    params: ById,
    question: async ({ identity, params }) => ({
      title: `Delete the group ${quoted((await groups.requireOwned(userOf(identity), params.id)).name)}?`,
      consequence: 'Its members lose all that is shared with it. This cannot be undone.',
      button: 'Delete group',
      back: next,
    }),
    async act({ identity, params }) {
      const { name } = await groups.delete(userOf(identity), params.id);
      return { next, notice: `The group ${quoted(name)} is deleted.` };
    },
  });

  formRoute('/account/groups/:id/members', {
    config: GROUP_OWNER,
    params: ById,
    body: NewMember,
    showForm,
    async act({ identity, params, body }) {
      const added = await groups.addMembers(userOf(identity), params.id, body.userID);
      const done =
        added.length > 1
          ? `${added.length} members are added.`
          : `The member ${quoted(added[0]?.label ?? '')} is added.`;
      const caveat =
        'Anyone whose login gives only a mail address stays locked out, until they follow an invitation link.';
      return { next, notice: added.some(({ label }) => !label.includes('!')) ? `${done} ${caveat}` : done };
    },
  });
  formRoute('/account/groups/:id/members/:member/remove', {
    config: GROUP_MEMBER,
    params: Membership,
    async question({ identity, params }) {
      const { name, members } = await groups.get(userOf(identity), params.id);
      if (params.member === 'me') {
        const consequence = 'You lose all that is shared with it. Only its owner can let you in again.';
        return { title: `Leave the group ${quoted(name)}?`, consequence, button: 'Leave', back: next };
      }
      const member = members?.find(({ id, label }) => [id, label].includes(params.member));
      if (!member) throw notFound('member');
      const consequence = 'They lose all that is shared with the group, and its invitation link ends.';
      return {
        title: `Remove ${quoted(member.label)} from ${quoted(name)}?`,
        consequence,
        button: 'Remove',
        back: next,
      };
    },
    async act({ identity, params }) {
      const { name, members } = await groups.get(userOf(identity), params.id);
      await groups.removeMember(userOf(identity), params.id, params.member);
      const { label = params.member } = members?.find(({ id }) => id === params.member) ?? {};
      const notice =
        params.member === 'me' ? `You have left ${quoted(name)}.` : `The member ${quoted(label)} is removed.`;
      return { next, notice };
    },
  });

  formRoute('/account/groups/:id/invitation', {
    config: GROUP_OWNER,
    params: ById,
    async act({ identity, params }, view) {
      const { code, expiresAt } = await groups.invite(userOf(identity), params.id);
      return { next, page: invitationPage(view, invitationUrl(site, code), expiresAt) };
    },
  });
  app.get(
    '/account/join',
    { config: asPage(GROUP_MEMBER), schema: { querystring: Invitation } },
    async ({ query }, reply) => {
      const { name } = await groups.invitedTo(query.code);
      return show(parts, reply, (view) => joinPage(view, name, query.code));
    },
  );
  formRoute('/account/join', {
    config: GROUP_MEMBER,
    body: Invitation,
    async act({ identity, body }) {
      const { name } = await groups.join(userOf(identity), body.code);
      return { next, notice: `You have joined the group ${quoted(name)}.` };
    },
  });

  formRoute('/account/shares', {
    config: GROUP_OWNER,
    body: SharingForm,
    showForm: ({ body }, reply) =>
      body.server === SAVED_SERVER
        ? showSaved(parts, reply, String(body.resource))
        : showAccount(parts, reply),
    async act({ identity, body: { server, resource, group, operations, redirect, adds } }) {
      if (adds && operations.length === 0) throw new FieldError('operations', 'Tick at least one of these.');
      await decisions.share(userOf(identity), { server, id: resource, group, operations });
      return {
        next: site.localTarget(redirect).slice(site.prefix.length),
        notice:
          operations.length > 0
            ? `It is shared with the group, which may now: ${[...new Set(operations)].join(', ')}.`
            : 'The share is taken back.',
      };
    },
  });
}
