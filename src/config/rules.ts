import { databaseUrlProblem } from './database-url.js';
import { isNetwork, parseNoProxy, splitNoProxy } from './networks.js';
import { isPostgresUrl, type Config } from './schema.js';

export type KeyPath = (string | number)[];
export type Problem = [key: KeyPath, message: string];

export function* repeated(key: string, field: string, values: string[]): Iterable<Problem> {
  const seen = new Set<string>();
  for (const [index, value] of values.entries()) {
    if (seen.has(value)) yield [[key, index, field], `${value} is listed twice. Keep one.`];
    seen.add(value);
  }
}

function* site(config: Config): Iterable<Problem> {
  if (!/^[^?]+\/\/[^/?]+(\/[\w.~-]+)*\/?$/.test(config.publicUrl)) {
    yield [['publicUrl'], 'it may have a plain path, but no query. Give the address of the start page.'];
  }
  const isKeywordList = /^\s*(host|hostaddr|port|dbname|user|password|service|sslmode)\s*=/i.test(
    config.database,
  );
  if (isKeywordList || (config.database.includes('://') && !isPostgresUrl(config.database))) {
    yield [['database'], 'only postgres:// URLs are understood. For SQLite give the path of a file.'];
  }
  const urlProblem = isPostgresUrl(config.database) && databaseUrlProblem(config.database);
  if (urlProblem) yield [['database'], urlProblem];
  const { listen, metrics } = config;
  const sharesHost =
    [listen.host, metrics?.host].some((host) => host === '0.0.0.0' || host === '::') ||
    listen.host === metrics?.host;
  if (listen.port > 0 && metrics?.port === listen.port && sharesHost)
    yield [['metrics', 'port'], 'it is the same as listen.port. Give another.'];
  for (const [index, origin] of config.cors.origins.entries()) {
    if (origin !== '*' && !URL.canParse(origin))
      yield [['cors', 'origins', index], `${origin} is no origin. Give one like https://portal.example.org.`];
  }
  yield* trustedProxies(config);
  if (config.cors.credentials && config.cors.origins.includes('*')) {
    yield [['cors', 'credentials'], 'every site could act as the user. Name the origins in place of "*".'];
  }
}

export function* trustedProxies(config: { trustedProxies: string[] }): Iterable<Problem> {
  for (const [index, proxy] of config.trustedProxies.entries())
    if (!isNetwork(proxy))
      yield [['trustedProxies', index], `${proxy} is no address. Give one like 127.0.0.1 or 10.0.0.0/8.`];
}

export function* network(config: { network: { noProxy: string[] } }): Iterable<Problem> {
  for (const entry of splitNoProxy(config.network.noProxy)) {
    if (!parseNoProxy(entry))
      yield [
        ['network', 'noProxy'],
        `${entry} is no host. Give a name like example.org, an address, or a network like 10.0.0.0/8.`,
      ];
  }
}

function* endpoints(config: Config): Iterable<Problem> {
  yield* repeated(
    'endpoints',
    'url',
    config.endpoints.map(({ url }) => url),
  );
  for (const [index, { tokenHeader }] of config.endpoints.entries()) {
    if (
      /^(host|connection|keep-alive|te|expect|proxy-.*|via|cdn-loop|accept.*|content-.*|transfer-encoding|upgrade|user-agent)$/i.test(
        tokenHeader,
      )
    ) {
      yield [['endpoints', index, 'tokenHeader'], `HTTP needs ${tokenHeader} itself. Use Authentication.`];
    }
  }
}

function* login({ login, roles }: Config): Iterable<Problem> {
  const used = [
    ...login.userIDAttributes,
    ...Object.values(roles).flatMap(({ when }) => Object.keys(when ?? {})),
  ];
  const unchecked = used.find((name) => name === 'eduPersonUniqueId' || name === 'voPersonID');
  if (unchecked && login.shibboleth?.metadata.length === 0)
    yield [
      ['login', 'shibboleth'],
      `the SP does not check the scope of ${unchecked}. List its metadata here, so that we can.`,
    ];
  if (login.saml && login.shibboleth) yield [['login'], 'it has both saml and shibboleth. Keep one.'];
  if (login.saml?.metadata.length === 0) {
    yield [['login', 'saml', 'metadata'], 'no provider could log in. List a file, url or mdq source.'];
  }
  if (login.saml?.keys.length && login.saml.keys.every(({ decryptOnly }) => decryptOnly))
    yield [
      ['login', 'saml', 'keys'],
      'every key is decryptOnly, so none would be published. Add the new key.',
    ];
  for (const mode of ['saml', 'shibboleth'] as const) {
    for (const [index, source] of (login[mode]?.metadata ?? []).entries()) {
      const key = ['login', mode, 'metadata', index];
      if ([source.file, source.url, source.mdq].filter(Boolean).length !== 1) {
        yield [key, 'give exactly one of file, url and mdq.'];
      } else if (!source.file && !source.certificate && !source.allowUnsigned) {
        yield [key, "give the federation's signing key as certificate, or set allowUnsigned: true."];
      }
    }
  }
}

function* delegation(config: Config): Iterable<Problem> {
  yield* repeated(
    'clients',
    'id',
    config.clients.map(({ id }) => id),
  );
  yield* repeated(
    'resourceServers',
    'id',
    config.resourceServers.map(({ id }) => id),
  );
  for (const [index, client] of config.clients.entries()) {
    if (client.grants.includes('client_credentials') && !client.secret) {
      yield [['clients', index], 'the grant client_credentials needs a secret. Add one.'];
    }
    if (client.grants.includes('authorization_code') && client.redirectUris.length === 0) {
      yield [['clients', index], 'the grant authorization_code needs redirectUris. Add them, or set grants.'];
    }
    for (const [position, uri] of client.redirectUris.entries()) {
      // RFC 9700 2.6 and RFC 8252 7: https, loopback, or an application's reverse domain name.
      const safe = /^(https:|http:\/\/(127\.0\.0\.1|\[::1\]|localhost)([:/]|$)|[\w-]+(\.[\w-]+)+:)/.test(uri);
      if (!safe || !URL.canParse(uri)) {
        yield [['clients', index, 'redirectUris', position], `${uri} would expose codes. Use https.`];
      }
    }
  }
}

/** Any provider can assert any value of these. */
const UNSCOPED = [
  'eduPersonEntitlement',
  'eduPersonAffiliation',
  'isMemberOf',
  'mail',
  'voPersonExternalAffiliation',
  'eduPersonAssurance',
  'schacHomeOrganization',
] as const;

function cycleFrom(config: Config, trail: string[]): string[] | undefined {
  for (const next of config.roles[trail.at(-1) ?? '']?.includes ?? []) {
    if (next === trail[0]) return [...trail, next];
    const cycle = trail.includes(next) ? undefined : cycleFrom(config, [...trail, next]);
    if (cycle) return cycle;
  }
  return undefined;
}

function* roles(config: Config): Iterable<Problem> {
  for (const [name, { when, unless, includes }] of Object.entries(config.roles)) {
    for (const missing of includes.filter((other) => !Object.hasOwn(config.roles, other))) {
      yield [['roles', name, 'includes'], `there is no role ${missing}. Define or remove it.`];
    }
    const cycle = cycleFrom(config, [name]);
    if (cycle)
      yield [['roles', name, 'includes'], `the roles form a cycle, ${cycle.join(' -> ')}. Break it.`];
    if (when && Object.keys(when).length === 0) {
      yield [['roles', name, 'when'], 'it has no condition. For every logged-in user write provider: ["*"].'];
    }
    if (unless && (!when || Object.keys(unless).length === 0))
      yield [
        ['roles', name, 'unless'],
        when
          ? 'it has no condition. Add one, or remove it.'
          : 'it makes an exception to when, which this role lacks.',
      ];
    const namesProviders = when?.provider?.every((provider) => !provider.includes('*'));
    for (const attribute of UNSCOPED.filter((unscoped) => when?.[unscoped] && !namesProviders)) {
      yield [
        ['roles', name, 'when', attribute],
        'any provider can assert this. List those that you believe under provider, without wildcards.',
      ];
    }
  }
}

/** What is wrong between keys that are each valid on their own. */
export function findProblems(config: Config): Problem[] {
  return [site, network, endpoints, login, delegation, roles].flatMap((rule) => [...rule(config)]);
}
