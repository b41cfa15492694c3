import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { fullTitleOf } from '../../catalogue/names.js';
import { licencesPage } from '../../views/licences.js';
import { quoted } from '../../views/components/text.js';
import { Limits, type LicenceParts } from '../api/licences.js';
import { OPEN_PAGE, SESSION, type App } from '../route.js';
import type { AddFormRoute } from './form-route.js';
import { show, type PageParts } from './show.js';

const OfResource = Type.Object({ resource: Type.String() });

export function licencePages(app: App, formRoute: AddFormRoute, parts: PageParts & LicenceParts): void {
  const { catalogue, licences } = parts;
  const next = '/licences';
  const titleOf = (id: string): string => fullTitleOf(catalogue.describe(id));

  async function showLicences(_asked: unknown, reply: FastifyReply): Promise<FastifyReply> {
    await licences.current();
    return show(parts, reply, (view) => licencesPage(view, catalogue.snapshot));
  }

  app.get('/licences', { config: OPEN_PAGE }, showLicences);
  formRoute('/licences', {
    config: SESSION,
    body: Type.Object({ ...OfResource.properties, ...Limits.properties }),
    showForm: showLicences,
    async act({ identity, body, log }) {
      await licences.set(identity, body.resource, body, log);
      return { next, notice: `The licence of ${quoted(titleOf(body.resource))} holds from now on.` };
    },
  });
  formRoute('/licences/delete', {
    config: SESSION,
    body: OfResource,
    question: ({ identity, body }) => ({
      title: `Delete the licence of ${quoted(fullTitleOf(licences.requireOwned(identity, body.resource)))}?`,
      consequence:
        'Unless a licence above it holds, or its endpoint asks for one, its text is then handed out without limits.',
      button: 'Delete licence',
      back: next,
    }),
    async act({ identity, body, log }) {
      await licences.delete(identity, body.resource, log);
      return { next, notice: `The licence of ${quoted(titleOf(body.resource))} is deleted.` };
    },
  });
}
