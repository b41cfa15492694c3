import type { FastifyRequest } from 'fastify';
import Type from 'typebox';
import type { Site } from '../../config/site.js';
import { Documents, type DocumentStorage } from '../../database/documents.js';
import { HttpError } from '../../errors.js';
import { hasComeThrough, loopName, trailOf } from '../../outbound/loop.js';
import { sruDiagnostic } from '../../sru/diagnostics.js';
import { RECORD_SCHEMA } from '../../sru/model.js';
import { AUTHENTICATION_TOKEN } from '../../sru/requests.js';
import { writeDiagnosticReply } from '../../sru/write/diagnostic-reply.js';
import { SRU_MEDIA_TYPE } from '../../sru/write/envelope.js';
import { writeExplainReply } from '../../sru/write/explain.js';
import { MAXIMUM_RECORDS, readIncomingRequest, type IncomingParameters } from '../../sru/write/request.js';
import { writeSearchReply } from '../../sru/write/search-reply.js';
import { wholeText } from '../../streaming/lazy-text.js';
import { beginErrorReply } from '../plugins/error-replies.js';
import { closeSignal } from '../plugins/streamed-replies.js';
import { media } from '../replies.js';
import type { App } from '../route.js';
import { endWithSearch } from '../search-events.js';
import { describeCatalogue } from './description.js';
import { mergedSearch, type GatewayParts } from './search.js';

/** All are text, since a wrong value must get its own SRU diagnostic. */
const parameter = (description: string): Type.TOptional<Type.TString> =>
  Type.Optional(Type.String({ description }));
const Parameters = Type.Object(
  {
    query: parameter('The query, which makes the request a search. Without it the reply is explain'),
    queryType: parameter('cql (the default), fcs or lex. SRU 1.2 has only cql'),
    startRecord: parameter('The position of the first record, from 1'),
    maximumRecords: parameter(`50 by default, and at most ${MAXIMUM_RECORDS}`),
    'x-fcs-context': parameter('The pids to search, with commas between. Without it, all resources'),
    'x-fcs-dataviews': parameter('The ids of further data views, with commas between'),
    'x-fcs-endpoint-description': parameter('true adds the resources to explain'),
    version: parameter('2.0 (the default), 1.2 or 1.1'),
    operation: parameter('explain or searchRetrieve. Without it, the other parameters decide'),
    recordSchema: parameter(`${RECORD_SCHEMA}, or fcs`),
    recordXMLEscaping: parameter('xml (the default) or string, in SRU 2.0'),
    recordPacking: parameter('The same, in SRU 1.2'),
    [AUTHENTICATION_TOKEN]: parameter('A token, for a client that cannot send the Authorization header'),
  },
  { additionalProperties: Type.String() },
);
const DIAGNOSTIC_FOR_STATUS: Record<number, number> = { 400: 6, 401: 3, 403: 3, 413: 12, 429: 2, 503: 2 };

function parametersOf({ query, body }: FastifyRequest): IncomingParameters {
  return { ...(query as object), ...(typeof body === 'object' && body) };
}

/** Registers `/sru`, where the aggregator acts as an FCS endpoint itself. */
export function gatewayRoutes(
  app: App,
  parts: Omit<GatewayParts, 'resultSets'> & { site: Site; storage: DocumentStorage },
): void {
  const { config, site, catalogue, storage } = parts;
  const resultSets = new Documents<string>(storage, {
    name: 'result-set',
    lifetimeMs: config.search.keepMinutes * 60_000,
    maxMegabytes: 16,
  });
  const ownName = loopName(config.publicUrl);
  const about = { url: site.url('/sru'), title: 'Federated Content Search', maximumRecords: MAXIMUM_RECORDS };

  app.setErrorHandler((error, request, reply) => {
    const { status, message } = beginErrorReply(error, request, reply);
    const diagnostic = sruDiagnostic(DIAGNOSTIC_FOR_STATUS[status] ?? 1, message);
    // SRU clients read a diagnostic only from a 200 reply, so 400 becomes 200. Other statuses are kept, since
    // changing the query would not fix them.
    if (status === 400) reply.code(200);
    return reply
      .type(SRU_MEDIA_TYPE)
      .send(wholeText(writeDiagnosticReply(parametersOf(request), diagnostic, about)));
  });

  for (const method of ['GET', 'POST'] as const) {
    app.route({
      method,
      url: '/sru',
      config: {
        access: { who: 'anyone', scope: 'search', parameter: AUTHENTICATION_TOKEN, searchesOnGet: true },
        example: { query: 'radio', maximumRecords: '10' },
      },
      schema: {
        summary: 'SRU 1.2 and 2.0: explain and searchRetrieve',
        tags: ['SRU'],
        querystring: Parameters,
        ...(method === 'POST' && { body: Parameters, consumes: ['application/x-www-form-urlencoded'] }),
        response: { 200: media('application/xml'), default: media('application/xml') },
      },
      async handler(request, reply) {
        if (hasComeThrough(request.headers, ownName))
          throw new HttpError(508, 'loop', 'This request came from this very aggregator, and would loop.');
        const incoming = readIncomingRequest(parametersOf(request));
        const { format } = incoming;
        reply.type(SRU_MEDIA_TYPE);
        if (incoming.operation === 'refuse')
          return reply.sendLazily(writeDiagnosticReply(parametersOf(request), incoming.diagnostic, about));
        catalogue.requireReady();
        if (incoming.operation === 'explain') {
          const described = incoming.wantsDescription ? describeCatalogue(catalogue.snapshot) : undefined;
          return reply.sendLazily(writeExplainReply(format, { ...about, resources: described }));
        }
        const requestContext = {
          identity: request.identity,
          via: trailOf(request.headers),
          signal: closeSignal(reply),
          log: request.log,
        };
        const { search, ...page } = await mergedSearch(
          { ...parts, resultSets },
          requestContext,
          incoming.search,
        );
        if (search) endWithSearch(reply, search);
        return reply.sendLazily(writeSearchReply(format, page));
      },
    });
  }
}
