import type { IncomingHttpHeaders } from 'node:http';

function senderOf({ origin, referer }: IncomingHttpHeaders): string | undefined {
  return origin ?? (referer && URL.canParse(referer) ? new URL(referer).origin : referer);
}

/** Whether a browser says that another site caused the request. One with none of these headers is no browser's. */
export function isCrossSite(headers: IncomingHttpHeaders, origin: string, trusted: string[] = []): boolean {
  if (headers.origin !== undefined && trusted.includes(headers.origin)) return false;
  if ((senderOf(headers) ?? origin) !== origin) return true;
  // `same-site` is a neighbouring host, which at a university may be anyone's.
  return ['cross-site', 'same-site'].includes(String(headers['sec-fetch-site']));
}

/** Like `isCrossSite`, for a GET. Links on our own pages count too, since endpoints choose where their hits link to. */
export function mayBeForeignLink(headers: IncomingHttpHeaders, origin: string, trusted: string[]): boolean {
  const { 'sec-fetch-site': site, 'sec-fetch-mode': mode, accept = '' } = headers;
  if (isCrossSite(headers, origin, trusted)) return true;
  // An old browser, or any on plain http, does not say where a navigation comes from.
  return site === undefined ? accept.includes('text/html') : site !== 'none' && mode === 'navigate';
}

/** Whether a person followed a link or sent a form. On plain http only `Accept` tells, and Java's client has HTML there too. */
export function isBrowserNavigation(headers: IncomingHttpHeaders): boolean {
  const { 'sec-fetch-mode': mode, accept = '', 'user-agent': agent = '' } = headers;
  return mode === 'navigate' || (accept.includes('text/html') && !agent.startsWith('Java'));
}
