import type { IncomingHttpHeaders } from 'node:http';

function senderOf({ origin, referer }: IncomingHttpHeaders): string | undefined {
  return origin ?? (referer && URL.canParse(referer) ? new URL(referer).origin : referer);
}

/**
 * Whether the browser's headers say that another site caused the request. A request with none of these headers is
 * not from a browser, and does not count as cross-site.
 */
export function isCrossSite(headers: IncomingHttpHeaders, origin: string, trusted: string[] = []): boolean {
  if (headers.origin !== undefined && trusted.includes(headers.origin)) return false;
  if ((senderOf(headers) ?? origin) !== origin) return true;
  // `same-site` means another host in the same domain, which at a university may belong to anyone.
  return ['cross-site', 'same-site'].includes(String(headers['sec-fetch-site']));
}

/**
 * Whether a GET may come from a link that someone else wrote. Unlike in `isCrossSite`, links on our own pages count
 * too, since endpoints choose the URLs that their hits link to.
 */
export function mayBeForeignLink(headers: IncomingHttpHeaders, origin: string, trusted: string[]): boolean {
  const { 'sec-fetch-site': site, 'sec-fetch-mode': mode, accept = '' } = headers;
  if (isCrossSite(headers, origin, trusted)) return true;
  // An old browser, or any on plain http, does not say where a navigation comes from.
  return site === undefined ? accept.includes('text/html') : site !== 'none' && mode === 'navigate';
}

/**
 * Whether a person followed a link or submitted a form. On plain http only the `Accept` header shows this, and
 * Java's HTTP client is excluded because it accepts HTML too.
 */
export function isBrowserNavigation(headers: IncomingHttpHeaders): boolean {
  const { 'sec-fetch-mode': mode, accept = '', 'user-agent': agent = '' } = headers;
  return mode === 'navigate' || (accept.includes('text/html') && !agent.startsWith('Java'));
}
