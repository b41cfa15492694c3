import { codeOf, messageOf } from '../config/error.js';

const SUMMARIES = {
  timeout: 'The server did not finish its reply in time (timeout)',
  unreachable: 'The server cannot be reached',
  'connection-closed': 'The server closed or reset the connection before it replied',
  'cut-short': 'The connection was closed or reset, and the reply was cut short',
  certificate: "The server's TLS certificate cannot be verified",
  'private-address': 'The URL leads to a private or loopback address',
  redirect: 'The server sent a redirect that cannot be followed',
  'too-large': 'The reply is too large',
  'http-status': 'The server answered with an HTTP error',
  busy: 'The server is busy and asked us to retry later',
  'bad-reply': 'The reply cannot be read',
  skipped: 'The endpoint was skipped because it keeps failing',
  limit: 'The search has reached a limit',
  'node-lost': 'The aggregator node that was fetching this result stopped; search again',
  'access-ended': 'The login or token behind this search has ended, or could not be confirmed',
  internal: 'The aggregator failed while fetching this result',
};

export type FailureCode = keyof typeof SUMMARIES;

/** Why a request to another server gave no usable reply. */
export class RequestFailure extends Error {
  /** From `Retry-After`. */
  readonly waitMs: number | undefined;
  readonly status: number | undefined;

  constructor(
    readonly code: FailureCode,
    readonly detail?: string,
    { waitMs, status }: { waitMs?: number; status?: number } = {},
  ) {
    super(`${SUMMARIES[code]}${detail ? `: ${detail}` : ''}.`);
    this.waitMs = waitMs;
    this.status = status;
  }
}

/** The cause without any detail, which might echo a query. */
export function summaryOf(code: FailureCode): string {
  return `${SUMMARIES[code]}.`;
}

export function networkFailure(error: unknown, replyHadBegun: boolean): RequestFailure {
  if (error instanceof RequestFailure) return error;
  const code = codeOf(error);
  const message = messageOf(error).slice(0, 200);
  if (/CERT|SELF_SIGNED|UNABLE_TO_(VERIFY|GET)/.test(code)) return new RequestFailure('certificate', message);
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return new RequestFailure('timeout', 'no connection');
  if (replyHadBegun) return new RequestFailure('cut-short');
  if (['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(code))
    return new RequestFailure('connection-closed');
  return new RequestFailure(
    'unreachable',
    code === 'ECONNREFUSED' ? `connection refused (${message})` : message,
  );
}
