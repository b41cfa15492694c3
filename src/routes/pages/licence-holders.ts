import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import { fullTitleOf } from '../../catalogue/names.js';
import { badRequest } from '../../errors.js';
import { termsUrl } from '../../licences/access.js';
import { DECISIONS } from '../../licences/holders.js';
import { plural, quoted } from '../../views/components/text.js';
import { classLinkPage } from '../../views/licences/classes.js';
import { holdersPage, holdersRoute, PAGE_SIZE } from '../../views/licences/holders.js';
import { Moment, NewInvitation, Period, sendReport, State } from '../api/licence-requests.js';
import type { LicenceParts } from '../api/licences.js';
import { ById, SESSION, type App } from '../route.js';
import type { AddFormRoute } from './form-route.js';
import { OfResource, showLicences } from './licences.js';
import { asPage, show, type PageParts } from './show.js';

const Listing = Type.Object({
  ...OfResource.properties,
  state: Type.Optional(State),
  text: Type.Optional(Type.String({ maxLength: 200, pattern: '^[^\\x00]*$' })),
  page: Type.Optional(Type.Integer({ minimum: 1, maximum: 1_000_000 })),
});
/** With `page`, the form was on the list of holders. Without, it was on /licences. */
const Decisions = Type.Object({
  ...Listing.properties,
  decision: Type.Enum(DECISIONS),
  /** Each is an id, a space, and the state that the page showed. */
  request: Type.Array(Type.String(), { default: [], maxItems: PAGE_SIZE }),
  until: Type.Optional(Moment),
});
const DONE = { approve: 'approved', reject: 'rejected', revoke: 'revoked' };

/** The pages on which owners and managers decide who has access. */
export function holderPages(app: App, formRoute: AddFormRoute, parts: PageParts & LicenceParts): void {
  const { site, licences, holders, invitations } = parts;

  async function showHolders(reply: FastifyReply, listing: Static<typeof Listing>): Promise<FastifyReply> {
    const { identity } = reply.request;
    const resource = await licences.requireManaged(identity, String(listing.resource));
    const { state, text, page = 1 } = listing;
    const [totals, records, classes] = await Promise.all([
      holders.totals(resource),
      holders.list(resource, { state, text, offset: (page - 1) * PAGE_SIZE, limit: PAGE_SIZE + 1 }),
      resource.endpoint.licences.has(resource.pid) ? invitations.list(identity, resource.id) : [],
    ]);
    return show(parts, reply, (view) =>
      holdersPage(view, { resource, totals, records, classes }, { state, text, page }),
    );
  }

  const config = asPage(SESSION);
  app.get('/licences/holders', { config, schema: { querystring: Listing } }, ({ query }, reply) =>
    showHolders(reply, query),
  );
  app.get(
    '/licences/report',
    { config, schema: { querystring: Type.Object({ ...OfResource.properties, ...Period.properties }) } },
    ({ query }, reply) => sendReport(parts, reply, query.resource, query),
  );

  formRoute('/licences/decide', {
    config: SESSION,
    body: Decisions,
    showForm: ({ body }, reply) => (body.page ? showHolders(reply, body) : showLicences(parts, reply)),
    async act({ identity, body, log }) {
      const { resource, decision, until, state, text, page } = body;
      const requests = body.request
        .map((value) => value.split(' '))
        .map(([id = '', shown]) => ({ id, shown }));
      if (requests.length === 0) throw badRequest('Nothing was done. Tick the people first.');
      const { length } = await holders.decide(identity, resource, { decision, requests, until }, log);
      return {
        next: page ? holdersRoute(resource, { state, text, page }) : '/licences',
        notice: `${plural(length, 'request')} ${length === 1 ? 'is' : 'are'} ${DONE[decision]}.`,
      };
    },
  });

  formRoute('/licences/invitations', {
    config: SESSION,
    body: Type.Object({ ...OfResource.properties, ...NewInvitation.properties }),
    showForm: ({ body }, reply) => showHolders(reply, { resource: body.resource }),
    async act({ identity, body, log }, view) {
      const { code, until } = await invitations.create(identity, body.resource, body, log);
      const [next, url] = [holdersRoute(body.resource), termsUrl(site, body.resource, { invitation: code })];
      return { next, page: classLinkPage(view, { url, seats: body.seats, until, back: next }) };
    },
  });
  formRoute('/licences/invitations/:id/withdraw', {
    config: SESSION,
    params: ById,
    body: OfResource,
    async question({ identity, body }) {
      const resource = await licences.requireManaged(identity, body.resource);
      return {
        title: `Withdraw the invitation link to ${quoted(fullTitleOf(resource))}?`,
        consequence:
          'Nobody else can join by it. Those who have joined keep their access. This cannot be undone.',
        button: 'Withdraw link',
        back: holdersRoute(body.resource),
      };
    },
    async act({ identity, params, body, log }) {
      await invitations.withdraw(identity, body.resource, params.id, log);
      return { next: holdersRoute(body.resource), notice: 'The link is withdrawn.' };
    },
  });
}
