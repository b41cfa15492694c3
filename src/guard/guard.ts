import { once } from 'node:events';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { Agent, fetch } from 'undici';
import type { Clock } from '../clock.js';
import type { GuardConfig } from '../config/guard.js';
import { messageOf, summaryOf, UpstreamError } from '../errors.js';
import type { Log } from '../log/log.js';
import { Connector, connectWith } from '../outbound/connector.js';
import { OutboundProxy } from '../outbound/proxy.js';
import { tlsOptions } from '../outbound/tls.js';
import { sruDiagnostic } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';
import { writeDiagnosticReply } from '../sru/write/diagnostic-reply.js';
import { SRU_MEDIA_TYPE } from '../sru/write/envelope.js';
import { MAXIMUM_RECORDS, type IncomingParameters } from '../sru/write/request.js';
import { wholeText } from '../streaming/lazy-text.js';
import { addDiagnostics } from './add-diagnostics.js';
import { createAuthentication } from './admission.js';
import { decideContext, type Decision } from './context.js';
import { Descriptions } from './descriptions.js';
import { readRequest, type GuardRequest } from './request.js';
import { Upstream } from './upstream.js';

/** A proxy that lets only admitted users search an endpoint's restricted resources. */
export interface Guard {
  handle: RequestListener;
  /** Reads the upstream's description again, as a timer also does. */
  refresh(): Promise<void>;
  close(): Promise<void>;
}

const REPLY_HEADERS = ['content-type', 'content-encoding', 'retry-after'];
const MAX_AUDITED_PIDS = 100;

function audit(log: Log, { pids, diagnostics, restricted }: Decision): void {
  if (!restricted) return;
  const { visitor, granted, denied, denial } = restricted;
  const line = {
    audit: true,
    outcome: pids.length === 0 ? 'refused' : denial ? 'partial' : 'allowed',
    issuer: visitor.issuer,
    userID: visitor.userID,
    granted: granted.slice(0, MAX_AUDITED_PIDS),
    denied: denied.slice(0, MAX_AUDITED_PIDS),
    unlisted:
      [granted, denied].reduce((sum, { length }) => sum + Math.max(0, length - MAX_AUDITED_PIDS), 0) ||
      undefined,
    diagnostic: diagnostics[0]?.uri,
    reason: denial?.reason,
    cause: denial?.cause,
  };
  log.info(line, 'restricted request');
}

/** Throws a `SetupError` if a key file cannot be read, or the upstream does not list what is to be guarded. */
export async function buildGuard(config: GuardConfig, log: Log, now: Clock = Date.now): Promise<Guard> {
  const { certificateAuthorities, proxy, noProxy } = config.network;
  const tls = await tlsOptions(certificateAuthorities);
  const agentOf = (connector: Connector): Agent =>
    new Agent({ connect: connectWith((url) => connector.open(url, ['http/1.1'])) });
  // The upstream is the centre's own, so it is never reached through the proxy.
  const dispatcher = agentOf(new Connector({ tls }));
  const toAggregators = proxy
    ? agentOf(new Connector({ tls, proxy: new OutboundProxy(proxy, noProxy) }))
    : dispatcher;
  const fetchFromAggregator = ((url: string, init: object) =>
    fetch(url, { ...init, dispatcher: toAggregators })) as typeof globalThis.fetch;
  const authenticate = await createAuthentication(config, fetchFromAggregator, now);
  const upstream = new Upstream(config, dispatcher);
  const descriptions = await Descriptions.load(config, upstream, log, now).catch(async (error: unknown) => {
    await dispatcher.destroy();
    throw error;
  });
  const timer = setInterval(() => void descriptions.refresh(), config.refreshSeconds * 1000).unref();
  const ownParameters = new Set(new URL(config.publicUrl).searchParams.keys());
  const about = { url: config.publicUrl, title: config.publicUrl, maximumRecords: MAXIMUM_RECORDS };

  function refuse(
    response: ServerResponse,
    received: IncomingParameters,
    diagnostic: Diagnostic,
    status = 200,
  ): void {
    const body = wholeText(writeDiagnosticReply(received, diagnostic, about));
    response.writeHead(status, { 'content-type': SRU_MEDIA_TYPE, 'cache-control': 'no-store' }).end(body);
  }

  async function search(
    request: IncomingMessage,
    response: ServerResponse,
    { received, passed, context }: GuardRequest & { operation: 'searchRetrieve' },
  ): Promise<void> {
    const gone = new AbortController();
    response.on('close', () => response.writableFinished || gone.abort());
    const decision = await decideContext(descriptions.policy, context, () => authenticate(request.headers));
    audit(log, decision);
    const { pids, diagnostics } = decision;
    if (pids.length === 0)
      return refuse(
        response,
        received,
        diagnostics[0] ?? sruDiagnostic(2, 'The endpoint lists no resources'),
      );

    // The context comes first, so that an upstream that cuts a long request short does not lose it.
    const reply = await upstream.send({ 'x-fcs-context': pids.join(','), ...passed }, gone.signal);
    // A server's error page is no SRU, and may show its insides.
    if (
      reply.statusCode >= 400 &&
      String(reply.headers['content-type']).includes('html') &&
      !reply.headers['retry-after']
    ) {
      await reply.body.dump();
      throw new UpstreamError('http-status', `status ${reply.statusCode}`);
    }
    const headers = Object.fromEntries(
      Object.entries(reply.headers).filter(([name]) => REPLY_HEADERS.includes(name)),
    );
    const begin = (): unknown =>
      response.headersSent ||
      response.writeHead(reply.statusCode, { ...headers, 'cache-control': 'no-store' });
    const body = reply.body as AsyncIterable<Buffer>;
    for await (const chunk of diagnostics.length > 0 && reply.statusCode === 200
      ? addDiagnostics(body, diagnostics)
      : body) {
      begin();
      if (!response.write(chunk)) await once(response, 'drain', { signal: gone.signal });
    }
    begin();
    response.end();
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (!['GET', 'HEAD', 'POST'].includes(request.method ?? ''))
      return void response.writeHead(405, { allow: 'GET, HEAD, POST' }).end();
    if (request.url === '/healthz') return void response.end('ok\n');
    const incoming = await readRequest(request, ownParameters);
    try {
      if (incoming.operation === 'refuse') return refuse(response, incoming.received, incoming.diagnostic);
      if (incoming.operation === 'searchRetrieve') return await search(request, response, incoming);
      const text = await descriptions.explain(incoming.passed);
      response.writeHead(200, { 'content-type': SRU_MEDIA_TYPE }).end(text);
    } catch (error) {
      if (response.destroyed) return;
      log.warn({ reason: messageOf(error) }, 'the upstream gave no usable reply');
      if (response.headersSent) throw error;
      // The details may name the upstream's address.
      const summary = summaryOf(error instanceof UpstreamError ? error.code : 'cut-short');
      refuse(response, incoming.received, sruDiagnostic(2, summary), 502);
    }
  }

  return {
    // A reply that breaks off must not end as if it were whole.
    handle: (request, response) => void answer(request, response).catch(() => response.destroy()),
    refresh: () => descriptions.refresh(),
    async close() {
      clearInterval(timer);
      await Promise.all([dispatcher.destroy(), toAggregators.destroy()]);
    },
  };
}
