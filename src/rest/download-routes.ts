import Type from 'typebox';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { Config } from '../config/schema.js';
import { MEGABYTE } from '../config/units.js';
import { Documents } from '../database/documents.js';
import type { Clock, Database } from '../database/tables.js';
import { badRequest, notFound, Refusal } from '../http/refusal.js';
import { PUBLIC, SEARCHER, type App } from '../http/route.js';
import type { Site } from '../http/site.js';
import { ExportQuery } from '../saved/routes.js';
import { sourcesOf, type Exporter } from '../search/export/exporter.js';
import { downloadHeaders } from '../search/export/formats.js';
import type { Searches } from '../search/searches.js';
import { fingerprint } from '../tokens/secrets.js';
import { aboutSearch, OneResource, resultsOf } from './search-routes.js';

export interface DownloadParts {
  config: Config;
  site: Site;
  catalogue: Catalogue;
  searches: Searches;
  exporter: Exporter;
  database: Database;
  now: Clock;
}

const DownloadQuery = Type.Object({ ...OneResource.properties, ...ExportQuery.properties });
const WEBLICHT_MS = 3_600_000;
const WEBLICHT_MEGABYTES = 5;

export function downloadRoutes(
  app: App,
  { config, site, catalogue, searches, exporter, database, now }: DownloadParts,
): void {
  const forWeblicht = new Documents<string>(database, now, 'weblicht', WEBLICHT_MS);

  app.get(
    '/rest/search/:id/download',
    { config: SEARCHER, schema: { ...aboutSearch('Download the hits'), querystring: DownloadQuery } },
    async ({ identity, params, query }, reply) => {
      const search = await searches.read(identity, params.id);
      const { headers, body } = await exporter.export(
        sourcesOf(resultsOf(search, query.resourceId), catalogue),
        search.request,
        query,
      );
      return reply.headers(headers).send(body);
    },
  );

  app.get(
    '/rest/search/:id/toWeblicht',
    {
      config: SEARCHER,
      schema: {
        ...aboutSearch('Hand the open hits to WebLicht'),
        querystring: Type.Omit(DownloadQuery, ['format']),
      },
    },
    async ({ identity, params, query }, reply) => {
      const search = await searches.read(identity, params.id);
      if (!config.weblicht)
        throw new Refusal(503, 'not_configured', 'WebLicht is not configured at this service.');
      // WebLicht fetches the export with no credential.
      const chosen = resultsOf(search, query.resourceId);
      const open = chosen.filter(({ personal }) => !personal);
      if (open.length === 0 && chosen.length > 0) {
        throw new Refusal(
          403,
          'access_denied',
          'These hits were fetched under your login, so they are not handed to another service.',
        );
      }
      const tcf = String(
        (await exporter.export(sourcesOf(open, catalogue), search.request, { ...query, format: 'tcf' })).body,
      );
      if (tcf.length > WEBLICHT_MEGABYTES * MEGABYTE)
        throw badRequest(`WebLicht gets at most ${WEBLICHT_MEGABYTES} MB. Choose one resource.`);
      const exportId = fingerprint(search.id, tcf);
      await forWeblicht.put(`${search.id}/${exportId}`, tcf);
      return reply.redirect(
        new URL(config.weblicht.url).href + site.url(`/rest/search/${search.id}/weblicht-export/${exportId}`),
        303,
      );
    },
  );

  const Export = Type.Object({ id: Type.String(), exportId: Type.String() });
  app.get(
    '/rest/search/:id/weblicht-export/:exportId',
    { config: PUBLIC, schema: { ...aboutSearch('What WebLicht fetches'), params: Export } },
    async ({ params }, reply) => {
      const tcf = await forWeblicht.get(`${params.id}/${params.exportId}`);
      if (tcf === undefined) throw notFound('export');
      return reply.headers(downloadHeaders('export', 'tcf')).send(tcf);
    },
  );
}
