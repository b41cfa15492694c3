import type { IncomingHttpHeaders } from 'node:http';

/** Whether a browser says that another site caused the request. One with neither header is no browser's. */
export function isCrossSite(headers: IncomingHttpHeaders, origin: string, trusted: string[] = []): boolean {
  if (headers.origin !== undefined && headers.origin !== origin) return !trusted.includes(headers.origin);
  // `same-site` is a neighbouring host, which at a university may be anyone's.
  return ['cross-site', 'same-site'].includes(String(headers['sec-fetch-site']));
}
