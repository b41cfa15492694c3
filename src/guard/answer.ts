import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { GuardConfig } from '../config/guard.js';
import { HttpError, messageOf, retryAfter, summaryOf, UpstreamError } from '../errors.js';
import { clientNetwork } from '../fairness/client-network.js';
import type { OpenRequests } from '../fairness/open-requests.js';
import type { Log } from '../log/log.js';
import { sruDiagnostic } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';
import { writeDiagnosticReply } from '../sru/write/diagnostic-reply.js';
import { SRU_MEDIA_TYPE } from '../sru/write/envelope.js';
import { MAXIMUM_RECORDS, type IncomingParameters } from '../sru/write/request.js';
import { wholeText } from '../streaming/lazy-text.js';
import type { Visitor } from './admission.js';
import { audit } from './audit.js';
import { decideContext } from './context.js';
import type { Descriptions } from './descriptions.js';
import { writePage } from './page.js';
import { readRequest } from './request.js';
import { GuardedSearch } from './search.js';
import type { Separation } from './separation.js';
import type { Upstream } from './upstream.js';

/** All that follows from one reading of the guard's file. A request keeps the one with which it began. */
export interface Setup {
  config: GuardConfig;
  authenticate: (headers: IncomingHttpHeaders) => Promise<Visitor>;
  isProxy: (address: string) => boolean;
  upstream: Upstream;
  descriptions: Descriptions;
  separation: Separation;
}

const HEADERS = { 'content-type': SRU_MEDIA_TYPE, 'cache-control': 'no-store' };

/** Who a request is charged to: the user, else the aggregator that vouches for them, else the client's address. */
function callerOf(
  { socket, headers }: IncomingMessage,
  { issuer, userID }: Visitor,
  { isProxy }: Setup,
): string {
  if (issuer) return `user ${issuer} ${userID ?? ''}`;
  const forwarded = String(headers['x-forwarded-for'] ?? '').match(/[^\s,]+/g) ?? [];
  const hops = [...forwarded, socket.remoteAddress ?? ''];
  return `address ${clientNetwork(hops.findLast((hop) => !isProxy(hop)) ?? hops[0] ?? '')}`;
}

export async function answer(
  request: IncomingMessage,
  response: ServerResponse,
  setup: Setup,
  open: OpenRequests,
  log: Log,
): Promise<void> {
  if (!['GET', 'HEAD', 'POST'].includes(request.method ?? ''))
    return void response.writeHead(405, { allow: 'GET, HEAD, POST' }).end();
  if (request.url === '/healthz') return void response.end('ok\n');
  const { config, descriptions } = setup;
  const gone = new AbortController();
  response.on('close', () => {
    open.end(request);
    if (!response.writableFinished) gone.abort();
  });
  let received: IncomingParameters = { operation: 'searchRetrieve' };
  function refuse(diagnostic: Diagnostic, status = 200, headers: Record<string, string> = {}): void {
    const about = { url: config.publicUrl, title: config.publicUrl, maximumRecords: MAXIMUM_RECORDS };
    response
      .writeHead(status, { ...HEADERS, ...headers })
      .end(wholeText(writeDiagnosticReply(received, diagnostic, about)));
  }

  try {
    const visitor = await setup.authenticate(request.headers);
    const caller = callerOf(request, visitor, setup);
    const charge = (bytes: number): void => open.charge(request, caller, bytes);
    open.begin(request, caller);
    const incoming = await readRequest(
      request,
      new Set(new URL(config.publicUrl).searchParams.keys()),
      charge,
    );
    received = incoming.received;
    if (incoming.operation === 'refuse') return refuse(incoming.diagnostic);
    if (incoming.operation === 'explain') {
      const pieces = (await descriptions.explain(incoming.form)).pieces(
        incoming.isEscaped,
        incoming.wantsDescription,
      );
      const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
      response.writeHead(200, { 'content-type': SRU_MEDIA_TYPE, 'content-length': length });
      for (const piece of pieces) response.write(piece);
      return void response.end();
    }

    await setup.separation.catchUp(descriptions.described);
    const { policy } = descriptions.described;
    const search = new GuardedSearch({ ...setup, policy, log }, visitor);
    const decision = await search.widen(await decideContext(policy, incoming.context, visitor));
    audit(log, request, visitor, decision);
    if (decision.chosen.length === 0)
      return refuse(decision.diagnostics[0] ?? sruDiagnostic(2, 'The endpoint lists no resources'));
    const page = await search.run(decision, incoming.passed, {
      caller,
      signal: gone.signal,
      isBackground: !visitor.issuer,
    });
    const { original } = page;
    const body = original?.body ?? Buffer.from(writePage(page));
    charge(body.length);
    const type = original ? (original.headers['content-type'] ?? 'application/xml') : SRU_MEDIA_TYPE;
    response.writeHead(original?.status ?? 200, { ...HEADERS, 'content-type': type }).end(body);
  } catch (error) {
    if (gone.signal.aborted || request.socket.destroyed) return;
    if (error instanceof HttpError)
      return refuse(sruDiagnostic(2, error.message), error.status, { ...error.headers, connection: 'close' });
    log.warn({ reason: messageOf(error) }, 'the upstream gave no usable reply');
    const { code, waitMs } = error instanceof UpstreamError ? error : new UpstreamError('bad-reply');
    // The details may name the upstream's address.
    const diagnostic = sruDiagnostic(2, summaryOf(code));
    if (waitMs === undefined) refuse(diagnostic, 502);
    else refuse(diagnostic, 503, retryAfter(waitMs / 1000));
  }
}
