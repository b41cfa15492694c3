/** Something the operator gave us is wrong. The message says what and how to mend it, so no stack is shown. */
export class SetupError extends Error {}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

/** Ends a request to us with this HTTP status. `code` is stable, and the message tells the caller what to do. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

export function retryAfter(seconds: number): Record<string, string> {
  return { 'retry-after': String(Math.max(1, Math.ceil(seconds))) };
}

export function notFound(what: string): HttpError {
  return new HttpError(404, 'not_found', `There is no such ${what}, or it is not yours to see.`);
}

export function badRequest(message: string): HttpError {
  return new HttpError(400, 'invalid_request', message);
}

/** A bad request that one field is the cause of. A form shows the message at that field. */
export class FieldError extends HttpError {
  constructor(
    readonly field: string,
    message: string,
  ) {
    super(400, 'invalid_request', message);
  }
}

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

/** A request to another server, such as an endpoint, gave no usable reply. */
export class UpstreamError extends Error {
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
export function summaryOf(code: FailureCode, status?: number): string {
  return status ? `The server answered with HTTP status ${status}.` : `${SUMMARIES[code]}.`;
}
