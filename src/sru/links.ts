const WEB = /^https?:\/\/[^\s/]\S*$/i;
const PERSISTENT = /^((hdl|doi|ark):|urn:[a-z0-9-]+:|\d[\d.]*\/)\S+$/i;

/** A link from another server is kept only if it is http, https or a persistent identifier. */
export function safeLink(link: string | undefined): string | undefined {
  if (link === undefined || WEB.test(link)) return link;
  const trimmed = link.trim().replaceAll(' ', '%20');
  return WEB.test(trimmed) || PERSISTENT.test(trimmed) ? trimmed : undefined;
}

/** Where a browser finds a link that `safeLink` kept, if anywhere. */
export function webAddress(link: string | undefined): string | undefined {
  if (!link || WEB.test(link)) return link;
  if (/^doi:/i.test(link)) return `https://doi.org/${link.slice(4)}`;
  return /^(hdl:|\d)/i.test(link) ? `https://hdl.handle.net/${link.replace(/^hdl:/i, '')}` : undefined;
}
