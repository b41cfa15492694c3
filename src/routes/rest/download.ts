import { createHash } from 'node:crypto';
import Type from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { Documents, type DocumentStorage } from '../../database/documents.js';
import { badRequest, HttpError, notFound } from '../../errors.js';
import { downloadHeaders, sourcesOf, writeExport } from '../../export/formats.js';
import { FairQueue } from '../../fairness/fair-queue.js';
import type { Searches } from '../../search/searches.js';
import { MEGABYTE } from '../../units.js';
import { ExportFile, ExportQuery } from '../api/saved.js';
import { isBrowserNavigation } from '../plugins/cross-site.js';
import { closeSignal } from '../plugins/streamed-replies.js';
import { media, REDIRECT } from '../replies.js';
import { PUBLIC, SEARCHER, type App } from '../route.js';
import { endWithSearch } from '../search-events.js';
import { aboutSearch, OneResource, resultsOf } from './search.js';

export interface DownloadParts {
  config: Config;
  site: Site;
  catalogue: Catalogue;
  searches: Searches;
  storage: DocumentStorage;
}

const DownloadQuery = Type.Object({ ...OneResource.properties, ...ExportQuery.properties });
const WEBLICHT_MS = 3_600_000;
const WEBLICHT_MEGABYTES = 5;

async function textForWeblicht(pieces: AsyncIterable<Buffer>): Promise<string> {
  const all: Buffer[] = [];
  let bytes = 0;
  for await (const piece of pieces) {
    all.push(piece);
    if ((bytes += piece.length) > WEBLICHT_MEGABYTES * MEGABYTE)
      throw badRequest(`WebLicht gets at most ${WEBLICHT_MEGABYTES} MB. Choose one resource.`);
  }
  return Buffer.concat(all).toString();
}

export function downloadRoutes(
  app: App,
  { config, site, catalogue, searches, storage }: DownloadParts,
): void {
  const forWeblicht = new Documents<string>(storage, {
    name: 'weblicht',
    lifetimeMs: WEBLICHT_MS,
    maxMegabytes: 32,
  });
  // An export for WebLicht is briefly in memory as a whole, so only one is made at a time.
  const weblichtQueue = new FairQueue(1, 50);

  app.get(
    '/rest/search/:id/download',
    {
      config: { ...SEARCHER, example: { format: 'csv' } },
      schema: {
        ...aboutSearch('Download the hits'),
        querystring: DownloadQuery,
        response: { 200: ExportFile },
      },
    },
    async ({ identity, params, query }, reply) => {
      const search = await searches.read(identity, params.id);
      const sources = sourcesOf(resultsOf(search, query.resourceId), catalogue);
      const wanted = {
        ...query,
        sources,
        searchLanguage: search.request.language,
        forBrowser: isBrowserNavigation(reply.request.headers),
      };
      endWithSearch(reply, search);
      return reply
        .headers(downloadHeaders(search.request.query, query.format))
        .sendLazily({ pieces: writeExport(wanted, () => reply.request.nextSlice()) });
    },
  );

  app.get(
    '/rest/search/:id/toWeblicht',
    {
      config: SEARCHER,
      schema: {
        ...aboutSearch('Hand the open hits to WebLicht'),
        querystring: Type.Omit(DownloadQuery, ['format']),
        response: REDIRECT,
      },
    },
    async ({ identity, params, query }, reply) => {
      const search = await searches.read(identity, params.id);
      if (!config.weblicht)
        throw new HttpError(503, 'not_configured', 'WebLicht is not configured at this service.');
      // WebLicht fetches the export without a credential, so results that were fetched in the user's name are left out.
      const chosen = resultsOf(search, query.resourceId);
      const open = chosen.filter(({ personal }) => !personal);
      if (open.length === 0 && chosen.length > 0) {
        throw new HttpError(
          403,
          'access_denied',
          'These hits were fetched under your login, so they are not handed to another service.',
        );
      }
      const wanted = {
        ...query,
        format: 'tcf',
        sources: sourcesOf(open, catalogue),
        searchLanguage: search.request.language,
      } as const;
      endWithSearch(reply, search);
      const store = async (): Promise<string> => {
        const tcf = await textForWeblicht(writeExport(wanted, () => reply.request.nextSlice()));
        const id = createHash('sha256').update(search.id).update(tcf).digest('base64url');
        await forWeblicht.put(`${search.id}/${id}`, tcf, identity.caller);
        return id;
      };
      const exportId = await weblichtQueue.run(identity.caller, store, closeSignal(reply));
      return reply.redirect(
        new URL(config.weblicht.url).href + site.url(`/rest/search/${search.id}/weblicht-export/${exportId}`),
        303,
      );
    },
  );

  const Export = Type.Object({ id: Type.String(), exportId: Type.String() });
  app.get(
    '/rest/search/:id/weblicht-export/:exportId',
    {
      config: PUBLIC,
      schema: {
        ...aboutSearch('What WebLicht fetches'),
        params: Export,
        response: { 200: media('text/tcf+xml') },
      },
    },
    async ({ params }, reply) => {
      await reply.reserve(WEBLICHT_MEGABYTES * MEGABYTE);
      const tcf = await forWeblicht.get(`${params.id}/${params.exportId}`);
      if (tcf === undefined) throw notFound('export');
      return reply.headers(downloadHeaders('export', 'tcf')).send(tcf);
    },
  );
}
