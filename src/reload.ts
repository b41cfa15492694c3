import { isDeepStrictEqual } from 'node:util';
import type { Config } from './config/schema.js';
import { messageOf } from './errors.js';
import type { Parts } from './parts.js';

/** The keys that a reload changes. Every part reads them from the one configuration object each time it needs them. */
const RELOADED = [
  ...['endpoints', 'roles', 'administrators', 'clients', 'resourceServers', 'login.blockedProviders'],
  ...[
    'login.saml.metadata',
    'login.saml.allowSha1',
    'login.saml.allowShortKeys',
    'login.shibboleth.metadata',
  ],
];

type Mapping = Record<string, unknown>;
const isMapping = (value: unknown): value is Mapping =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Copies the keys that a reload changes into `running`, and gives the others that differ. */
function apply(running: Mapping, next: Mapping, prefix = ''): string[] {
  return Object.keys({ ...running, ...next }).flatMap((name) => {
    const [key, old, fresh] = [prefix + name, running[name], next[name]];
    if (RELOADED.includes(key)) running[name] = fresh;
    else if (isMapping(old) && isMapping(fresh)) return apply(old, fresh, `${key}.`);
    return isDeepStrictEqual(running[name], fresh) ? [] : key;
  });
}

/** Takes a new reading of the configuration, and gives the keys whose change needs a restart. If it throws, nothing has changed. */
export async function reload(parts: Parts, read: () => Promise<Config>): Promise<string[]> {
  const { config, federation, catalogue, scanner, fetcher, now } = parts;
  try {
    const next = await read();
    const mode = config.login.saml ? 'saml' : 'shibboleth';
    // A change of the kind of login needs a restart, so until then the old sources stay.
    const sources = config.login[mode] && (next.login[mode] ?? config.login[mode]).metadata;
    const useSources = await federation.prepare(sources ?? []);
    const needRestart = apply(config, next);
    useSources();
    catalogue.reconfigure();
    fetcher.reconfigure(catalogue.snapshot.endpoints);
    scanner.scanAllAgain();
    Object.assign(parts.lastReload, { at: now(), problem: undefined, needRestart });
    return needRestart;
  } catch (error) {
    Object.assign(parts.lastReload, { at: now(), problem: messageOf(error) });
    throw error;
  }
}
