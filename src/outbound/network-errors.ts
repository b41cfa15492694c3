import { codeOf, messageOf, UpstreamError } from '../errors.js';

const CERTIFICATE_PROBLEMS: Record<string, string | undefined> = {
  UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    'it came without the intermediate certificate that signed it. Browsers fetch that themselves, so they show no error. ' +
    "The server should send the full chain, such as fullchain.pem. Until then, or if its authority is a private one, add the signer's certificate to network.certificateAuthorities",
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    'its chain lacks an intermediate certificate, or ends at an unknown authority. The server should send the full chain. A private authority goes in network.certificateAuthorities',
};

/** Converts an error from the socket or from undici into an `UpstreamError`. */
export function networkError(error: unknown, replyHadBegun: boolean): UpstreamError {
  if (error instanceof UpstreamError) return error;
  const code = codeOf(error);
  const message = messageOf(error).slice(0, 200);
  if (/CERT|SELF_SIGNED|UNABLE_TO_(VERIFY|GET)/.test(code))
    return new UpstreamError('certificate', CERTIFICATE_PROBLEMS[code] ?? message);
  if (code === 'ERR_SSL_WRONG_VERSION_NUMBER' || code === 'ERR_SSL_PACKET_LENGTH_TOO_LONG')
    return new UpstreamError(
      'unreachable',
      'this port does not speak TLS; check the port, and whether the URL should begin with http',
    );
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
