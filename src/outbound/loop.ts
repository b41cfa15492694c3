import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

// Gateways that list each other must not loop, so each request names the aggregators that it has come through. It does
// so in `CDN-Loop` (RFC 8586), because `Via` turns compression off at nginx. Older aggregators know only `Via`, so their
// names stay there.

const NAME = /fcs-[0-9a-f]{16}/g;
const MAX_NAMES = 20;
const VIA_PREFIX = '1.1 ';

/** A deployment's name in those headers. */
export function loopName(publicUrl: string): string {
  return `fcs-${createHash('sha256').update(publicUrl).digest('hex').slice(0, 16)}`;
}

const namesIn = (text: string | string[] = ''): string[] => String(text).match(NAME) ?? [];

export function hasComeThrough(headers: IncomingHttpHeaders, name: string): boolean {
  return [...namesIn(headers.via), ...namesIn(headers['cdn-loop'])].includes(name);
}

/** The aggregators that a request has come through, as one text. The entries of a client's own proxies are left out. */
export function trailOf(headers: IncomingHttpHeaders): string | undefined {
  const inVia = namesIn(headers.via).map((name) => VIA_PREFIX + name);
  return [...inVia, ...namesIn(headers['cdn-loop'])].slice(0, MAX_NAMES).join(', ') || undefined;
}

export function loopHeaders(ownName: string, trail: string | undefined): Record<string, string> {
  if (!trail) return { 'cdn-loop': ownName };
  const entries = trail.split(', ');
  const via = entries.filter((entry) => entry.startsWith(VIA_PREFIX));
  return {
    'cdn-loop': [...entries.filter((entry) => !via.includes(entry)), ownName].join(', '),
    // An older aggregator on the way passes on only `Via`.
    ...(via.length > 0 && { via: [...via, VIA_PREFIX + ownName].join(', ') }),
  };
}
