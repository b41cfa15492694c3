import Type, { type Static } from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { ADMISSIONS, type Licence } from '../../catalogue/model.js';
import { badRequest, notFound } from '../../errors.js';
import { REQUEST_STATES, type Identity } from '../../identity/identity.js';
import { leftOf, type Budgets } from '../../licences/budgets.js';
import { hasBudget, licenceOf } from '../../licences/coverage.js';
import type { Holders } from '../../licences/holders.js';
import type { Invitations } from '../../licences/invitations.js';
import { mayManage, type Licences } from '../../licences/licences.js';
import { isoOf } from '../../licences/moment.js';
import type { Notices } from '../../licences/notices.js';
import type { Requests } from '../../licences/requests.js';
import { Count, OptionalText } from '../../views/json.js';
import { MOST } from '../../views/licences/editor.js';
import { NO_CONTENT } from '../replies.js';
import { ANYONE, Line, Lines, SESSION, type App } from '../route.js';

export interface LicenceParts {
  catalogue: Catalogue;
  licences: Licences;
  budgets: Budgets;
  requests: Requests;
  holders: Holders;
  invitations: Invitations;
  notices: Notices | undefined;
}

const limit = (maximum: number, description: string): Type.TOptional<Type.TInteger> =>
  Type.Optional(Type.Integer({ minimum: 1, maximum, description }));

export const Settings = Type.Object({
  wordsPerHit: limit(MOST.words, 'The most words in any view of a hit, the keyword included'),
  hitsPerDay: limit(MOST.hits, 'For each person, from 00:00 UTC'),
  hitsPerYear: limit(MOST.hits, 'For each person, from 1 January'),
  scripts: Type.Optional(Type.Boolean({ description: 'false keeps the resource to login sessions' })),
  admission: Type.Optional(
    Type.Enum(ADMISSIONS, {
      description: 'Who gets access: any login, whoever accepts the terms, or whoever is then approved',
    }),
  ),
  terms: Type.Optional(Lines(MOST.terms, 'Plain text')),
  contact: Type.Optional(Line(MOST.contact)),
  days: limit(MOST.days, 'How long access lasts'),
  requires: Type.Optional(
    Type.Array(Line(MOST.list), { maxItems: 100, description: 'Permissions that a user must hold' }),
  ),
  managers: Type.Optional(
    Type.Array(Line(MOST.list), {
      maxItems: 100,
      description: 'UserIDs who may decide and read the report. Only they and the owners see this',
    }),
  ),
});
export const NewLicence = Type.Object({
  ...Settings.properties,
  acceptAgain: Type.Optional(
    Type.Boolean({ description: 'Whoever has accepted earlier terms must accept these' }),
  ),
});
const Left = Type.Object(
  { today: Type.Optional(Type.Number()), thisYear: Type.Optional(Type.Number()) },
  { description: "What is left of each of the caller's budgets" },
);
const LicenceJson = Type.Object(
  {
    resource: Type.String({ description: 'The resource that it is set on, which may be one above' }),
    ...Settings.properties,
    termsVersion: Count,
    left: Type.Optional(Left),
    access: Type.Optional(
      Type.Object({ state: Type.Enum(REQUEST_STATES), until: OptionalText }, { description: "The caller's" }),
    ),
  },
  { title: 'Licence' },
);
export const OfLicence = Type.Object({
  resource: Type.String({ description: "The resource's id, URL-encoded" }),
});

export function licenceRoutes(app: App, { catalogue, licences, budgets, notices }: LicenceParts): void {
  const url = '/api/licences/:resource';
  const about = { tags: ['licences'], params: OfLicence };

  async function jsonOf(
    { user, standings }: Identity,
    licence: Licence,
  ): Promise<Static<typeof LicenceJson>> {
    const { resource, wordsPerHit, hitsPerDay, hitsPerYear, scripts } = licence;
    const { admission = 'login', terms, termsVersion, contact, days, requires } = licence;
    const standing = standings?.at(licence.key);
    const json = {
      ...{ resource, wordsPerHit, hitsPerDay, hitsPerYear, scripts },
      ...{ admission, terms, termsVersion, contact, days, requires },
      managers: mayManage(user, catalogue.describe(resource)) ? licence.managers : undefined,
      access: standing && { state: standing.state, until: isoOf(standing.until) },
    };
    if (!user?.userID || !hasBudget(licence)) return json;
    const { today, thisYear } = leftOf(licence, await budgets.usesOf(user));
    return { ...json, left: { today: hitsPerDay && today, thisYear: hitsPerYear && thisYear } };
  }

  app.get(
    url,
    {
      config: ANYONE,
      schema: { ...about, summary: "A resource's terms and limits", response: { 200: LicenceJson } },
    },
    async ({ identity, params }) => {
      await licences.current(identity);
      const resource = catalogue.snapshot.resources.get(params.resource);
      const licence = resource && resource.restriction !== 'none' && licenceOf(resource);
      if (!licence) throw notFound('licence');
      return jsonOf(identity, licence);
    },
  );
  app.put(
    url,
    {
      config: SESSION,
      preValidation({ identity, params }, _reply, done) {
        licences.requireOwned(identity, params.resource);
        done();
      },
      schema: {
        ...about,
        summary: "Set a licence, as an owner of the resource's endpoint",
        body: NewLicence,
        response: { 200: LicenceJson },
      },
    },
    async ({ identity, params, body, log }) => {
      // A limit that is misspelt would not hold, and nobody would know.
      const stray = Object.keys(body).find(
        (name) => !(name in LicenceJson.properties || name in NewLicence.properties),
      );
      if (stray !== undefined)
        throw badRequest(
          `A licence has no field "${stray.slice(0, 100)}". It has: ${Object.keys(NewLicence.properties).join(', ')}.`,
        );
      await notices?.remember(identity.user);
      return jsonOf(identity, await licences.set(identity, params.resource, body, log));
    },
  );
  app.delete(
    url,
    { config: SESSION, schema: { ...about, summary: 'Delete a licence, as an owner', response: NO_CONTENT } },
    async ({ identity, params, log }, reply) => {
      await licences.delete(identity, params.resource, log);
      return reply.code(204).send(undefined);
    },
  );
}
