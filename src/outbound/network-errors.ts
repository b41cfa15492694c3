import { codeOf, messageOf, UpstreamError } from '../errors.js';

/** Converts an error from the socket or from undici into an `UpstreamError`. */
export function networkError(error: unknown, replyHadBegun: boolean): UpstreamError {
  if (error instanceof UpstreamError) return error;
  const code = codeOf(error);
  const message = messageOf(error).slice(0, 200);
  if (/CERT|SELF_SIGNED|UNABLE_TO_(VERIFY|GET)/.test(code)) return new UpstreamError('certificate', message);
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return new UpstreamError('timeout', 'no connection');
  if (code === 'UND_ERR_HEADERS_TIMEOUT' || code === 'UND_ERR_BODY_TIMEOUT')
    return new UpstreamError('timeout');
  if (replyHadBegun) return new UpstreamError('cut-short');
  if (['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(code)) return new UpstreamError('connection-closed');
  return new UpstreamError(
    'unreachable',
    code === 'ECONNREFUSED' ? `connection refused (${message})` : message,
  );
}
