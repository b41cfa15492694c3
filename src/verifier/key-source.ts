import { createLocalJWKSet, importSPKI, importX509, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose';

const MAX_AGE_MS = 300_000;
/** Anyone can send a token with an unknown key, so the JWKS is fetched no more often than this. */
const COOLDOWN_MS = 2000;

/** The aggregator's public key could not be loaded. */
export class NoKeysError extends Error {}

export function requireSecureUrl(name: string, value: string | URL): URL {
  const url = new URL(value);
  if (url.protocol === 'https:' || ['127.0.0.1', '[::1]', 'localhost'].includes(url.hostname)) return url;
  throw new TypeError(`${name} must be https, or else anyone on the way could answer in its place.`);
}

export function pemKey(text: string): JWTVerifyGetKey {
  const [pem, label] = /-----BEGIN (PUBLIC KEY|CERTIFICATE)-----[^-]+-----END \1-----/.exec(text) ?? [];
  if (!pem) throw new TypeError('publicKey must be PEM that begins with "-----BEGIN PUBLIC KEY-----".');
  const key = (label === 'CERTIFICATE' ? importX509 : importSPKI)(pem, 'RS256').catch(() => undefined);
  return async () => (await key) ?? Promise.reject(new NoKeysError());
}

/** Unlike jose's remote key set, this one keeps its last keys when the JWKS cannot be fetched. */
export function remoteKeys(
  url: URL,
  fetcher: typeof fetch,
  now: () => number,
  onError?: (error: unknown) => void,
): JWTVerifyGetKey {
  let keys: JWTVerifyGetKey | undefined;
  let kids = new Set<string | undefined>();
  let triedAt = -Infinity;
  let loadedAt = -Infinity;
  let failing = false;
  let loading: Promise<void> | undefined;

  async function load(): Promise<void> {
    const response = await fetcher(url, { redirect: 'error', signal: AbortSignal.timeout(5000) });
    if (!response.ok) throw new NoKeysError(`the answer was HTTP ${response.status}`);
    const set = (await response.json()) as JSONWebKeySet;
    if (!set.keys?.length) throw new NoKeysError('it lists no key');
    keys = createLocalJWKSet(set);
    kids = new Set(set.keys.map(({ kid }) => kid));
    loadedAt = now();
  }

  return async (header, token) => {
    const known = keys !== undefined && (header.kid === undefined || kids.has(header.kid));
    const stale = now() - loadedAt > MAX_AGE_MS;
    if ((!known || stale) && now() - triedAt >= COOLDOWN_MS) {
      triedAt = now();
      loading ??= load()
        .then(
          () => void (failing = false),
          (error: unknown) => {
            failing = true;
            onError?.(error);
          },
        )
        .finally(() => (loading = undefined));
    }
    // With stale keys we also wait for the reload, unless the JWKS is failing, when waiting would slow every request.
    if (!known || (stale && !failing)) await loading;
    if (!keys) throw new NoKeysError();
    return keys(header, token);
  };
}
