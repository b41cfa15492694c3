/** Where the service is, as browsers see it. */
export interface Site {
  /** Exactly as configured: the issuer of our tokens. */
  publicUrl: string;
  origin: string;
  /** The path of `publicUrl` without a final slash, so empty at the root. */
  prefix: string;
  path(route: string): string;
  url(route: string): string;
  /** The path for a `redirect` parameter: the start page, unless it leads to a place on this site. */
  localTarget(redirect: string | undefined): string;
  cookie: { path: string; httpOnly: true; sameSite: 'lax'; secure: boolean };
  /** On https the prefix stops a neighbouring host, or plain http, from planting the cookie. */
  cookieName(name: string): string;
}

/** Proxies refuse a reply whose headers are much longer. */
const MAX_TARGET_LENGTH = 8000;

export function siteOf(publicUrl: string): Site {
  const { origin, pathname, protocol } = new URL(publicUrl);
  const prefix = pathname.replace(/\/$/, '');
  const secure = protocol === 'https:';
  const home = `${prefix}/`;
  return {
    publicUrl,
    origin,
    prefix,
    path: (route) => prefix + route,
    url: (route) => origin + prefix + route,
    localTarget(redirect) {
      if (!redirect || !URL.canParse(redirect, origin + home)) return home;
      const target = new URL(redirect, origin + home);
      // A browser would read a path that begins with two slashes as another host.
      const local =
        target.origin === origin && target.pathname.startsWith(home) && !target.pathname.startsWith('//');
      const path = target.pathname + target.search + target.hash;
      return local && path.length <= MAX_TARGET_LENGTH ? path : home;
    },
    cookie: { path: prefix || '/', httpOnly: true, sameSite: 'lax', secure },
    cookieName: (name) => (secure ? (prefix ? '__Secure-' : '__Host-') : '') + name,
  };
}
