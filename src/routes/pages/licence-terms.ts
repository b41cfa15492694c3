import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { fullTitleOf } from '../../catalogue/names.js';
import { HttpError } from '../../errors.js';
import { termsRoute } from '../../licences/access.js';
import { quoted } from '../../views/components/text.js';
import { termsPage, type TermsLink } from '../../views/licences/terms.js';
import { APPLICANT, NewRequest } from '../api/licence-requests.js';
import type { LicenceParts } from '../api/licences.js';
import { OPEN_PAGE, type App } from '../route.js';
import type { AddFormRoute } from './form-route.js';
import { OfResource } from './licences.js';
import { show, type PageParts } from './show.js';

const Link = Type.Object({
  ...OfResource.properties,
  invitation: NewRequest.properties.invitation,
  /** The search to come back to. */
  redirect: Type.Optional(Type.String()),
});

/** The page that a lock leads to, where a researcher accepts the terms. */
export function termsPages(app: App, formRoute: AddFormRoute, parts: PageParts & LicenceParts): void {
  const { site, catalogue, licences, requests, invitations } = parts;

  async function showTerms(reply: FastifyReply, given: TermsLink): Promise<FastifyReply> {
    const { identity } = reply.request;
    const { resource, licence } = await licences.require(String(given.resource));
    const link = { ...given, redirect: given.redirect && site.localTarget(given.redirect) };
    const invited =
      link.invitation &&
      (await invitations.endOf(identity, licence.key, String(link.invitation)).catch((error: unknown) => {
        if (error instanceof HttpError && error.status < 500) return error.message;
        throw error;
      }));
    return show(parts, reply, (view) => termsPage(view, resource, licence, link, invited));
  }

  app.get('/licences/terms', { config: OPEN_PAGE, schema: { querystring: Link } }, ({ query }, reply) =>
    showTerms(reply, query),
  );
  formRoute('/licences/terms', {
    config: APPLICANT,
    body: Type.Object({ ...Link.properties, ...NewRequest.properties }),
    showForm: ({ body }, reply) => showTerms(reply, body),
    async act({ identity, body, log }) {
      const { state } = await requests.make(identity, body.resource, body, log);
      const title = quoted(fullTitleOf(catalogue.describe(body.resource)));
      return {
        next: body.redirect
          ? site.localTarget(body.redirect).slice(site.prefix.length)
          : termsRoute(body.resource),
        notice:
          state === 'approved'
            ? `You have access to ${title}, and can search it now.`
            : `Your request for ${title} is with its owner. Your account page shows when it is decided.`,
      };
    },
  });
}
