import Type, { type Static } from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Licence } from '../../catalogue/model.js';
import { badRequest, notFound } from '../../errors.js';
import type { Identity } from '../../identity/identity.js';
import { leftOf, type Budgets } from '../../licences/budgets.js';
import { hasBudget, licenceOf } from '../../licences/coverage.js';
import type { Licences } from '../../licences/licences.js';
import { MOST_HITS, MOST_WORDS } from '../../views/licences.js';
import { NO_CONTENT } from '../replies.js';
import { ANYONE, SESSION, type App } from '../route.js';

export interface LicenceParts {
  catalogue: Catalogue;
  licences: Licences;
  budgets: Budgets;
}

const limit = (maximum: number, description: string): Type.TOptional<Type.TInteger> =>
  Type.Optional(Type.Integer({ minimum: 1, maximum, description }));

export const Limits = Type.Object({
  wordsPerHit: limit(MOST_WORDS, 'The most words in any view of a hit, the keyword included'),
  hitsPerDay: limit(MOST_HITS, 'For each person, from 00:00 UTC'),
  hitsPerYear: limit(MOST_HITS, 'For each person, from 1 January'),
  scripts: Type.Optional(Type.Boolean({ description: 'false keeps the resource to login sessions' })),
});
const Left = Type.Object(
  { today: Type.Optional(Type.Number()), thisYear: Type.Optional(Type.Number()) },
  { description: "What is left of each of the caller's budgets" },
);
const LicenceJson = Type.Object(
  {
    resource: Type.String({ description: 'The resource that it is set on, which may be one above' }),
    ...Limits.properties,
    left: Type.Optional(Left),
  },
  { title: 'Licence' },
);
const params = Type.Object({ resource: Type.String({ description: "The resource's id, URL-encoded" }) });

export function licenceRoutes(app: App, { catalogue, licences, budgets }: LicenceParts): void {
  const url = '/api/licences/:resource';
  const about = { tags: ['licences'], params };

  async function jsonOf({ user }: Identity, licence: Licence): Promise<Static<typeof LicenceJson>> {
    const { resource, wordsPerHit, hitsPerDay, hitsPerYear, scripts } = licence;
    const json = { resource, wordsPerHit, hitsPerDay, hitsPerYear, scripts };
    if (!user?.userID || !hasBudget(licence)) return json;
    const { today, thisYear } = leftOf(licence, await budgets.usesOf(user));
    return { ...json, left: { today: hitsPerDay && today, thisYear: hitsPerYear && thisYear } };
  }

  app.get(
    url,
    { config: ANYONE, schema: { ...about, summary: "A resource's limits", response: { 200: LicenceJson } } },
    async ({ identity, params }) => {
      await licences.current();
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
        body: Limits,
        response: { 200: LicenceJson },
      },
    },
    async ({ identity, params, body, log }) => {
      // A limit that is misspelt would not hold, and nobody would know.
      const stray = Object.keys(body).find((name) => !(name in LicenceJson.properties));
      if (stray !== undefined)
        throw badRequest(
          `A licence has no field "${stray.slice(0, 100)}". It has: ${Object.keys(Limits.properties).join(', ')}.`,
        );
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
