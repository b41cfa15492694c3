import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { fullTitleOf } from '../../catalogue/names.js';
import { ignoreUnavailable } from '../../database/errors.js';
import { asksForRequest } from '../../licences/coverage.js';
import { mayManage } from '../../licences/licences.js';
import { licencesPage, type Desk } from '../../views/licences/desk.js';
import { PAGE_SIZE } from '../../views/licences/holders.js';
import { licensedResources } from '../../views/licences/notes.js';
import { quoted } from '../../views/components/text.js';
import { NewLicence, type LicenceParts } from '../api/licences.js';
import { OPEN_PAGE, SESSION, type App } from '../route.js';
import type { AddFormRoute } from './form-route.js';
import { show, type PageParts } from './show.js';

export const OfResource = Type.Object({ resource: Type.String() });

export async function showLicences(
  parts: PageParts & LicenceParts,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { catalogue, licences, holders, invitations, notices } = parts;
  const { identity } = reply.request;
  await licences.current(identity);
  const desks: Desk[] = [];
  for (const { resource, licence } of licensedResources(catalogue.snapshot)) {
    if (!asksForRequest(licence) || !mayManage(identity.user, resource)) continue;
    if (desks.length === 0) await notices?.remember(identity.user).catch(ignoreUnavailable);
    const [totals, waiting, mailTo] = await Promise.all([
      holders.totals(resource),
      holders.list(resource, { state: 'pending', limit: PAGE_SIZE }),
      notices?.deciders(resource, licence),
    ]);
    desks.push({ resource, licence, totals, waiting, mailTo });
  }
  const classes = await invitations.ledBy(identity);
  return show(parts, reply, (view) => licencesPage(view, catalogue, desks, classes));
}

export function licencePages(app: App, formRoute: AddFormRoute, parts: PageParts & LicenceParts): void {
  const { catalogue, licences, notices } = parts;
  const next = '/licences';
  const titleOf = (id: string): string => fullTitleOf(catalogue.describe(id));

  const showForm = (_asked: unknown, reply: FastifyReply): Promise<FastifyReply> =>
    showLicences(parts, reply);

  app.get('/licences', { config: OPEN_PAGE }, showForm);
  formRoute('/licences', {
    config: SESSION,
    body: Type.Object({
      ...OfResource.properties,
      ...NewLicence.properties,
      revision: Type.Optional(Type.Integer()),
    }),
    showForm,
    async act({ identity, body, log }) {
      const { requires = [] } = await licences.set(identity, body.resource, body, log);
      await notices?.remember(identity.user);
      const granted = Object.values(parts.config.roles).flatMap(({ grants }) => grants);
      const unknown = requires.find((permission) => !granted.includes(permission));
      const warning = unknown
        ? ` No role grants ${quoted(unknown)}, so nobody gets access. Ask the operator.`
        : '';
      return {
        next,
        notice: `The licence of ${quoted(titleOf(body.resource))} holds from now on.${warning}`,
      };
    },
  });
  formRoute('/licences/delete', {
    config: SESSION,
    body: OfResource,
    question: ({ identity, body }) => ({
      title: `Delete the licence of ${quoted(fullTitleOf(licences.requireOwned(identity, body.resource)))}?`,
      consequence:
        'Unless a licence above it holds, or its endpoint asks for one, its text is then handed out to every login, without terms or limits.',
      button: 'Delete licence',
      back: next,
    }),
    async act({ identity, body, log }) {
      await licences.delete(identity, body.resource, log);
      return { next, notice: `The licence of ${quoted(titleOf(body.resource))} is deleted.` };
    },
  });
}
