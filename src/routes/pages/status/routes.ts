import Type from 'typebox';
import type { Config } from '../../../config/schema.js';
import { notFound } from '../../../errors.js';
import type { App } from '../../route.js';
import { show } from '../show.js';
import { healthOf, type Health } from '../../../health/endpoint-health.js';
import { statusPage, type StatusParts } from './page.js';
import { report } from './report.js';

const ENDPOINTS_PER_SLICE = 20;
const config = { access: { who: 'anyone' }, page: true } as const;

export function statusPages(app: App, parts: StatusParts & { config: Config }): void {
  const { catalogue, site, http, now } = parts;
  app.get('/status', { config }, async (request, reply) => {
    const healths: Health[] = [];
    for (const endpoint of catalogue.snapshot.endpoints)
      if (healths.push(healthOf(parts, endpoint)) % ENDPOINTS_PER_SLICE === 0) await request.nextSlice();
    const page = await statusPage(parts, healths);
    return show(parts, reply, () => page);
  });
  app.get(
    '/status/report',
    { config, schema: { querystring: Type.Object({ endpoint: Type.String() }) } },
    ({ query }, reply) => {
      const endpoint = catalogue.snapshot.endpoints.find(({ url }) => url === query.endpoint);
      if (!endpoint) throw notFound('endpoint');
      return reply
        .type('text/plain; charset=utf-8')
        .send(report(healthOf(parts, endpoint), site, now(), http.certificateExpiry(endpoint.url)));
    },
  );
}
