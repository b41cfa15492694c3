import Type from 'typebox';
import type { DatabaseHealth } from '../../database/health.js';
import { notFound } from '../../errors.js';
import { healthOf, type Health } from '../../health/endpoint-health.js';
import { Listing } from '../../views/status/endpoints.js';
import { statusPage, type StatusParts } from '../../views/status/page.js';
import { report } from '../../views/status/report.js';
import { OPEN_PAGE, type App } from '../route.js';
import { show, type PageParts } from './show.js';

const ENDPOINTS_PER_SLICE = 20;

export function statusPages(
  app: App,
  parts: StatusParts & PageParts & { databaseHealth: DatabaseHealth },
): void {
  const { catalogue, http, now } = parts;
  app.get('/status', { config: OPEN_PAGE, schema: { querystring: Listing } }, async (request, reply) => {
    const healths: Health[] = [];
    for (const endpoint of catalogue.snapshot.endpoints)
      if (healths.push(healthOf(parts, endpoint)) % ENDPOINTS_PER_SLICE === 0) await request.nextSlice();
    const page = statusPage(parts, healths, Boolean(await parts.databaseHealth.problem()), request.query);
    return show(parts, reply, () => page);
  });
  app.get(
    '/status/report',
    { config: OPEN_PAGE, schema: { querystring: Type.Object({ endpoint: Type.String() }) } },
    ({ query }, reply) => {
      const endpoint = catalogue.snapshot.endpoints.find(({ url }) => url === query.endpoint);
      if (!endpoint) throw notFound('endpoint');
      return reply
        .type('text/plain; charset=utf-8')
        .send(report(healthOf(parts, endpoint), parts, now(), http.certificateExpiry(endpoint.url)));
    },
  );
}
