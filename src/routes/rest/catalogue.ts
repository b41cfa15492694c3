import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import type { Catalogue, Snapshot } from '../../catalogue/catalogue.js';
import type { Clock } from '../../clock.js';
import type { Site } from '../../config/site.js';
import { VERSION } from '../../config/version.js';
import { fingerprint, randomSecret } from '../../crypto/secrets.js';
import type { Documents } from '../../database/documents.js';
import { notFound } from '../../errors.js';
import { nameOf } from '../../identity/identity.js';
import { HAND_OVER_COOKIE, mayStartByItself, type HandOver } from '../../search/hand-over.js';
import { threeLetterCode } from '../../sru/languages.js';
import { jsonObject, type LazyText } from '../../streaming/lazy-text.js';
import { PUBLIC, type App } from '../route.js';
import { sendWithEtag } from './etag.js';
import { inConsortia, languagesJson, resourcesText } from './json/resource.js';
import {
  lastScanText,
  recentSearchesText,
  searchCountsJson,
  type StatisticsParts,
} from './json/statistics.js';

export interface CatalogueRouteParts extends StatisticsParts {
  site: Site;
  catalogue: Catalogue;
  handOvers: Documents<HandOver>;
  now: Clock;
}

const Consortia = Type.Object({
  'x-consortia': Type.Optional(Type.String({ description: 'Names with commas between' })),
});
const ANYONE = { access: { who: 'anyone' } } as const;

export function catalogueRoutes(app: App, parts: CatalogueRouteParts): void {
  const { config, site, catalogue, handOvers, now } = parts;
  const about = (summary: string): { summary: string; tags: string[]; querystring: typeof Consortia } => ({
    summary,
    tags: ['catalogue'],
    querystring: Consortia,
  });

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
    { config: ANYONE, schema: about('Resources, languages and any search handed over') },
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
      const mode = mayStartByItself(request.identity, catalogue.snapshot, searched)
        ? handOver.mode
        : undefined;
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
      { config: ANYONE, schema: about(`The catalogue's ${part}`) },
      ({ query }, reply) =>
        send(reply, query['x-consortia'], () => catalogueFields(query['x-consortia'])[part]),
    );
  }

  app.get(
    '/rest/consortia',
    { config: ANYONE, schema: { summary: 'The consortia that offer resources', tags: ['catalogue'] } },
    (_request, reply) => {
      const offering = catalogue.snapshot.endpoints.filter(({ resources }) => resources.length > 0);
      return send(reply, undefined, () =>
        JSON.stringify(
          [...new Set(offering.flatMap(({ institution }) => institution.consortium ?? []))].sort(),
        ),
      );
    },
  );

  const statisticsOf = (consortia: string | undefined): Record<string, LazyText> => {
    const endpoints = inConsortia(catalogue.snapshot, consortia);
    return {
      'last-scan': lastScanText(parts, endpoints),
      'recent-searches': recentSearchesText(parts, endpoints),
    };
  };
  app.get(
    '/rest/statistics',
    { config: ANYONE, schema: about("Each endpoint's errors and timings") },
    ({ query }, reply) => reply.sendJson(jsonObject({}, statisticsOf(query['x-consortia']))),
  );
  const Kind = Type.Object({
    type: Type.String({ description: 'last-scan, recent-searches or search-stats' }),
  });
  app.get(
    '/rest/statistics/:type',
    { config: ANYONE, schema: { ...about('One kind of statistics'), params: Kind } },
    ({ query, params }, reply) => {
      const all = new Map(
        Object.entries({
          ...statisticsOf(query['x-consortia']),
          'search-stats': JSON.stringify(searchCountsJson(parts, now())),
        }),
      );
      const text = all.get(params.type);
      if (!text) throw notFound('type of statistics');
      return reply.sendJson(text);
    },
  );

  app.get(
    '/rest/version',
    { config: PUBLIC, schema: { summary: 'The version of the service', tags: ['service'] } },
    () => ({
      version: VERSION,
      ...Object.fromEntries(
        ['gitCommitId', 'gitBranch', 'gitCommitDate', 'gitTag', 'gitTagLast'].map((name) => [name, null]),
      ),
    }),
  );

  app.get(
    '/rest/user',
    { config: ANYONE, schema: { summary: 'The logged-in user', tags: ['login'] } },
    ({ identity: { user, credential } }) => ({
      authenticated: user !== undefined,
      username: user ? (user.userID ?? nameOf(user)) : null,
      displayName: user ? nameOf(user) : null,
      organization: user?.attributes.o?.[0] ?? null,
      userId: user?.userID ?? null,
      // Only a session gets the attributes. A user consents to an application acting for them, but not to its
      // reading all that their institution released.
      attributes: credential === 'session' ? user?.attributes : null,
    }),
  );
}
