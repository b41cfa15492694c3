import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import type { Catalogue, Snapshot } from '../../catalogue/catalogue.js';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { VERSION } from '../../config/version.js';
import { fingerprint, randomSecret } from '../../crypto/secrets.js';
import type { Documents } from '../../database/documents.js';
import { HAND_OVER_COOKIE, mayAutoStart, type HandOver } from '../../search/hand-over.js';
import { threeLetterCode } from '../../sru/languages.js';
import { jsonObject, type LazyText } from '../../streaming/lazy-text.js';
import { each, mapOf, OptionalText, Texts } from '../../views/json.js';
import {
  inConsortia,
  languagesJson,
  LanguagesJson,
  ResourceJson,
  resourcesText,
} from '../../views/rest/resource.js';
import { streamed, UNCHANGED } from '../replies.js';
import { ANYONE, type App } from '../route.js';
import { sendWithEtag } from './etag.js';

export interface CatalogueRouteParts {
  config: Config;
  site: Site;
  catalogue: Catalogue;
  handOvers: Documents<HandOver>;
}

const Consortia = Type.Object({
  'x-consortia': Type.Optional(Type.String({ description: 'Names with commas between' })),
});

const Init = Type.Object(
  {
    resources: Type.Array(ResourceJson),
    languages: LanguagesJson,
    weblichtLanguages: Texts,
    ...each(['query', 'mode', 'x-consortia'], OptionalText),
    'x-aggregation-context': Type.Optional(mapOf(Texts)),
  },
  { title: 'Init' },
);

/** The schema of a route that takes `x-consortia`. */
export const aboutCatalogue = (
  summary: string,
): { summary: string; tags: string[]; querystring: typeof Consortia } => ({
  summary,
  tags: ['catalogue'],
  querystring: Consortia,
});

export function catalogueRoutes(app: App, parts: CatalogueRouteParts): void {
  const { config, site, catalogue, handOvers } = parts;
  // Caches the version from which a snapshot's ETags are made. It uses the scan times, which are the same on every
  // node, and the configuration, which may differ after a restart.
  const versions = new WeakMap<Snapshot, string>();
  function send(
    reply: FastifyReply,
    consortia: string | undefined,
    json: () => LazyText,
  ): Promise<FastifyReply> {
    const { snapshot } = catalogue;
    const facts = (): unknown[] =>
      snapshot.endpoints.map(({ url, institution, scan }) => [url, institution, scan?.attemptedAt]);
    const version =
      versions.get(snapshot) ?? fingerprint(VERSION, config.weblicht, snapshot.resources.size, facts());
    versions.set(snapshot, version);
    return sendWithEtag(reply, fingerprint(version, consortia), json);
  }

  function catalogueFields(
    consortia: string | undefined,
  ): Record<'resources' | 'languages' | 'weblichtLanguages', LazyText> {
    const { snapshot } = catalogue;
    const roots = inConsortia(snapshot, consortia).flatMap(({ resources }) => resources);
    return {
      resources: resourcesText(roots, snapshot),
      languages: JSON.stringify(languagesJson(roots)),
      weblichtLanguages: JSON.stringify(config.weblicht?.languages.map(threeLetterCode) ?? []),
    };
  }

  app.get(
    '/rest/init',
    {
      config: ANYONE,
      schema: {
        ...aboutCatalogue('Resources, languages and any search handed over'),
        response: { 200: streamed(Init), ...UNCHANGED },
      },
    },
    async (request, reply) => {
      const consortia = request.query['x-consortia'];
      const cookie = site.cookieName(HAND_OVER_COOKIE);
      const id = request.cookies[cookie];
      const handOver = id ? await handOvers.take(id) : undefined;
      if (id) reply.clearCookie(cookie, site.cookie);
      if (!handOver) return send(reply, consortia, () => jsonObject({}, catalogueFields(consortia)));
      const { query, context } = handOver;
      // A consortia filter may hide the named resources from the frontend, so assume that it then searches everything.
      const searched = (consortia ?? handOver.consortia) ? undefined : context;
      const mode = mayAutoStart(request.identity, catalogue.snapshot, searched) ? handOver.mode : undefined;
      const handOverFields = {
        query,
        mode,
        'x-aggregation-context': context,
        'x-consortia': handOver.consortia,
      };
      return sendWithEtag(reply, randomSecret(), () =>
        jsonObject(handOverFields, catalogueFields(consortia ?? handOver.consortia)),
      );
    },
  );

  for (const part of ['resources', 'languages'] as const) {
    app.get(
      `/rest/${part}`,
      {
        config: { ...ANYONE, example: {} },
        schema: {
          ...aboutCatalogue(`The catalogue's ${part}`),
          response: { 200: streamed(Init.properties[part]), ...UNCHANGED },
        },
      },
      ({ query }, reply) =>
        send(reply, query['x-consortia'], () => catalogueFields(query['x-consortia'])[part]),
    );
  }

  app.get(
    '/rest/consortia',
    {
      config: ANYONE,
      schema: {
        summary: 'The consortia that offer resources',
        tags: ['catalogue'],
        response: { 200: streamed(Texts), ...UNCHANGED },
      },
    },
    (_request, reply) => {
      const offering = catalogue.snapshot.endpoints.filter(({ resources }) => resources.length > 0);
      return send(reply, undefined, () =>
        JSON.stringify(
          [...new Set(offering.flatMap(({ institution }) => institution.consortium ?? []))].sort(),
        ),
      );
    },
  );
}
