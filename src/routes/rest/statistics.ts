import Type from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Clock } from '../../clock.js';
import { notFound } from '../../errors.js';
import { jsonObject, type LazyText } from '../../streaming/lazy-text.js';
import { each } from '../../views/json.js';
import { inConsortia } from '../../views/rest/resource.js';
import {
  lastScanText,
  recentSearchesText,
  searchCountsJson,
  SearchCountsJson,
  StatisticsJson,
  type StatisticsParts,
} from '../../views/rest/statistics.js';
import { streamed } from '../replies.js';
import { ANYONE, type App } from '../route.js';
import { aboutCatalogue } from './catalogue.js';

export function statisticsRoutes(
  app: App,
  parts: StatisticsParts & { catalogue: Catalogue; now: Clock },
): void {
  const { catalogue, now } = parts;
  const statisticsOf = (consortia: string | undefined): Record<string, LazyText> => {
    const endpoints = inConsortia(catalogue.snapshot, consortia);
    return {
      'last-scan': lastScanText(parts, endpoints),
      'recent-searches': recentSearchesText(parts, endpoints),
    };
  };
  app.get(
    '/rest/statistics',
    {
      config: ANYONE,
      schema: {
        ...aboutCatalogue("Each endpoint's errors and timings"),
        response: { 200: streamed(Type.Object(each(['last-scan', 'recent-searches'], StatisticsJson))) },
      },
    },
    ({ query }, reply) => reply.sendJson(jsonObject({}, statisticsOf(query['x-consortia']))),
  );
  const Kind = Type.Object({
    type: Type.String({ description: 'last-scan, recent-searches or search-stats' }),
  });
  app.get(
    '/rest/statistics/:type',
    {
      config: ANYONE,
      schema: {
        ...aboutCatalogue('One kind of statistics'),
        params: Kind,
        response: { 200: streamed(Type.Union([StatisticsJson, SearchCountsJson])) },
      },
    },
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
}
