import { createSecureContext, rootCertificates, type ConnectionOptions } from 'node:tls';
import { readCertificates } from '../config/files.js';

/** The options for every TLS connection that we open. All share one context, since building one is slow. */
export async function tlsOptions(certificateAuthorities: string[]): Promise<ConnectionOptions> {
  // Naming any authority replaces Node's whole list, the extra ones included.
  const files = [...certificateAuthorities, process.env.NODE_EXTRA_CA_CERTS ?? ''].filter(Boolean);
  const own = async (): Promise<string[]> =>
    (await Promise.all(files.map(readCertificates))).flat().map(String);
  const ca = certificateAuthorities.length > 0 ? [...rootCertificates, ...(await own())] : undefined;
  // rejectUnauthorized is set explicitly, so that NODE_TLS_REJECT_UNAUTHORIZED cannot switch the check off.
  return { secureContext: createSecureContext({ ca }), rejectUnauthorized: true };
}
