import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { invalidPid, sruDiagnostic } from '../sru/diagnostics.js';
import { withDescendants, type Diagnostic } from '../sru/model.js';
import { SRU_MEDIA_TYPE } from '../sru/write/envelope.js';
import { writeExplainReply } from '../sru/write/explain.js';
import { MAXIMUM_RECORDS, readIncomingRequest, type IncomingSearch } from '../sru/write/request.js';
import { writeSearchReply } from '../sru/write/search-reply.js';
import { wholeText, type LazyText } from '../streaming/lazy-text.js';
import { createAccessCheck, createVerifier, type DecisionPointOptions } from '../verifier/index.js';
import type { Centre } from './corpora.js';
import { parseAlternatives, searchCorpus } from './engine.js';

export interface DemoEndpoint {
  url: string;
  close(): void;
}

export interface EndpointSetup {
  tls: { key: string; cert: string };
  /** The aggregator's name as the issuer of tokens. */
  issuer: string;
  /** Where this process reaches the aggregator, and the endpoint's credentials there. */
  aggregator: DecisionPointOptions;
}

/** Starts an FCS endpoint on loopback. It checks tokens with the exported verifier, as a centre's endpoint would. */
export async function startEndpoint(
  { name, version, corpora, generate, delayMs, isDown }: Centre,
  { tls, issuer, aggregator }: EndpointSetup,
): Promise<DemoEndpoint> {
  const server = createServer(tls).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/sru`;
  const jwksUrl = `${aggregator.aggregatorUrl.replace(/\/$/, '')}/.well-known/jwks.json`;
  // This very process serves the JWKS, so on a busy machine a time limit would only refuse good tokens.
  const verifier = createVerifier({ audience: url, issuer, jwksUrl, fetch: (from) => fetch(from) });
  const mayRead = createAccessCheck(aggregator);
  const all = withDescendants(corpora);
  const refuse = (diagnostic: Diagnostic): LazyText =>
    writeSearchReply({ version }, { diagnostics: [diagnostic] });

  async function search(
    request: IncomingMessage,
    { query, queryType, context, start, size }: IncomingSearch,
  ): Promise<LazyText> {
    const asked = context?.split(',');
    const chosen = all.filter(({ pid, restriction }) => asked?.includes(pid) ?? restriction === 'none');
    const [first] = chosen;
    if (!first) return refuse(invalidPid(context ?? ''));
    const strictest =
      chosen.find(({ restriction }) => restriction !== 'none' && restriction !== 'authOnly') ??
      chosen.find(({ restriction }) => restriction === 'authOnly') ??
      first;
    const restriction = strictest.restriction === 'unknown' ? 'personalIdentifier' : strictest.restriction;
    const verdict = await verifier.check(request.headers, restriction, async (caller) => {
      for (const { pid, admitsNobody, asksDecisionPoint } of chosen)
        if (admitsNobody || (asksDecisionPoint && !(await mayRead(caller, pid)))) return false;
      return true;
    });
    if (!verdict.allowed) return verdict.toXml(version === '2.0' ? version : '1.2');

    const conditions = parseAlternatives(query, queryType);
    if (!conditions)
      return refuse(
        sruDiagnostic(
          48,
          'The demo takes words and phrases with AND or OR, [layer = "value"] …, or field = value',
        ),
      );
    if (generate) {
      if (chosen.length > 1 && context) return refuse(sruDiagnostic(6, 'x-fcs-context takes one pid here'));
      await sleep(delayMs);
      const { total, hits } = generate(
        first,
        conditions[0]?.[0]?.map(([, value]) => value) ?? [],
        start,
        size,
      );
      return writeSearchReply(
        { version },
        { hits: hits.map((hit) => ({ pid: first.pid, hit })), count: hits.length, start, total },
      );
    }
    const hits = (context ? withDescendants(chosen) : chosen).flatMap((corpus) =>
      searchCorpus(corpus, conditions).map((hit) => ({ pid: corpus.pid, hit })),
    );
    if (start > Math.max(hits.length, 1)) return refuse(sruDiagnostic(61));
    const page = hits.slice(start - 1, start - 1 + size);
    return writeSearchReply({ version }, { hits: page, count: page.length, start, total: hits.length });
  }

  async function answer(request: IncomingMessage): Promise<LazyText> {
    const parameters =
      request.method === 'POST'
        ? new URLSearchParams(await text(request))
        : new URL(request.url ?? '', url).searchParams;
    const incoming = readIncomingRequest(Object.fromEntries(parameters));
    if (version !== '2.0' && incoming.format.version !== version) return refuse(sruDiagnostic(5, version));
    if (incoming.operation === 'refuse') return refuse(incoming.diagnostic);
    if (incoming.operation === 'searchRetrieve') return search(request, incoming.search);
    return writeExplainReply(
      { version },
      {
        url,
        title: name,
        fcsVersion: version === '2.0' ? 2 : 1,
        maximumRecords: MAXIMUM_RECORDS,
        resources: incoming.wantsDescription ? corpora : undefined,
      },
    );
  }

  server.on('request', (request, response) => {
    if (isDown && request.url?.includes('query=')) return void response.writeHead(502).end('Bad gateway');
    void answer(request)
      .catch(() => refuse(sruDiagnostic(2, 'The request could not be read')))
      .then((body) => response.writeHead(200, { 'content-type': SRU_MEDIA_TYPE }).end(wholeText(body)));
  });
  return { url, close: () => server.close().closeAllConnections() };
}
