import Type, { type Static } from 'typebox';
import { amount, flag, list, matching, oneOf, path, secret, section, text, url, whole } from './fields.js';

const { Optional } = Type;
const MANY = 1_000_000_000;

export const DEFAULT_TITLE = 'Content Search';

export const SCOPES = ['search', 'read', 'write', 'delete', 'publish'] as const;
export type Scope = (typeof SCOPES)[number];

const IDENTIFIER_ATTRIBUTES = [
  'eduPersonPrincipalName',
  'eduPersonTargetedID',
  'mail',
  'subject-id',
  'pairwise-id',
  'eduPersonUniqueId',
  'voPersonID',
] as const;
export type IdentifierAttribute = (typeof IDENTIFIER_ATTRIBUTES)[number];

const name = (): Type.TString =>
  matching('^[A-Za-z0-9][\\w.-]*$', 'a name of letters, digits, ".", "_" and "-"');

export const tokenHeader = (): Type.TString =>
  matching('^[A-Za-z][A-Za-z0-9-]*$', 'the name of an HTTP header', 'Authentication');

/** The keys of `network` that the guard has too. */
export const outboundFields = {
  certificateAuthorities: list(path()),
  proxy: Optional(
    Type.String({
      pattern: '^[Hh][Tt][Tt][Pp][Ss]?://[^\\s/?#]+/?$',
      isUrl: true,
      isSecret: true,
      expected: 'a URL such as http://proxy.example.org:3128, with any user:password@ percent-encoded',
    }),
  ),
  noProxy: list(text()),
};

const Endpoint = Type.Object({
  url: url(),
  institution: Optional(text()),
  institutionNames: Optional(Type.Record(Type.String(), text())),
  website: Optional(url()),
  consortium: Optional(text()),
  enabled: flag(true),
  overrideOnly: flag(false),
  maxConcurrentRequests: Optional(whole(1, 1000)),
  tokenHeader: tokenHeader(),
  delegatedAccess: flag(true),
  maxHitsPerResource: Optional(whole(1, MANY)),
  permissionsRequired: list(text()),
  permissionsDesired: list(text()),
  owners: list(text()),
});

const MetadataSource = Type.Object({
  file: Optional(path()),
  url: Optional(url()),
  mdq: Optional(url()),
  certificate: Optional(path()),
  allowUnsigned: flag(false),
});

const email = (): Type.TString => matching('^[^\\s@]+@[^\\s@]+$', 'an e-mail address');

const uri = (): Type.TString => matching('^[A-Za-z][\\w+.-]*:\\S+$', 'a URI');

const Contact = Type.Object(
  { email: email(), givenName: Optional(text()), surname: Optional(text()) },
  { shorthandFor: 'email' },
);

const Saml = Type.Object({
  metadata: Type.Array(MetadataSource),
  entityID: Optional(uri()),
  acsPath: matching('^(/[\\w.~-]+)+$', 'a path below publicUrl, such as /saml/acs', '/saml/acs'),
  discoveryUrl: Optional(url()),
  allowSha1: list(text()),
  allowShortKeys: list(text()),
  keys: list(Type.Object({ key: path(), certificate: path(), decryptOnly: flag(false) })),
  service: section({
    name: text('Federated Content Search'),
    description: Optional(text()),
    logo: Optional(Type.Object({ url: url(), width: whole(1, 2000, 80), height: whole(1, 2000, 60) })),
    informationUrl: Optional(url()),
    privacyUrl: Optional(url()),
    organization: Optional(Type.Object({ name: text(), url: url() })),
    entityCategories: Optional(Type.Array(uri())),
    contacts: section({
      administrative: Optional(Contact),
      technical: Optional(Contact),
      support: Optional(Contact),
    }),
  }),
});

const Shibboleth = Type.Object({
  secret: secret(),
  handlerUrl: matching('^(/|https?://)\\S*[^/\\s]$', 'a path or URL with no final slash', '/Shibboleth.sso'),
  urlEncoded: flag(false),
  metadata: list(MetadataSource),
});

const patterns = (): Type.TOptional<Type.TArray<Type.TString>> => Optional(Type.Array(text()));

const Conditions = Type.Object({
  provider: patterns(),
  userID: patterns(),
  group: patterns(),
  eduPersonPrincipalName: patterns(),
  eduPersonScopedAffiliation: patterns(),
  'subject-id': patterns(),
  'pairwise-id': patterns(),
  eduPersonUniqueId: patterns(),
  voPersonID: patterns(),
  eduPersonEntitlement: patterns(),
  eduPersonAffiliation: patterns(),
  isMemberOf: patterns(),
  mail: patterns(),
  voPersonExternalAffiliation: patterns(),
  eduPersonAssurance: patterns(),
  schacHomeOrganization: patterns(),
});

const Role = Type.Object({
  when: Optional(Conditions),
  unless: Optional(Conditions),
  grants: list(text()),
  includes: list(text()),
});

const Client = Type.Object({
  id: name(),
  name: Optional(text()),
  secret: Optional(secret()),
  redirectUris: list(
    matching('^[A-Za-z][\\w+.-]*:(?!.*[#*])[!-~]+$', 'a whole URI in ASCII, without fragment or wildcard'),
  ),
  scopes: list(oneOf(SCOPES), ['search']),
  grants: list(oneOf(['authorization_code', 'refresh_token', 'client_credentials']), [
    'authorization_code',
    'refresh_token',
  ]),
});

export const ConfigSchema = Type.Object({
  publicUrl: url(),
  listen: section({ host: text('127.0.0.1'), port: whole(0, 65535, 4019) }),
  trustedProxies: list(text()),
  keysDirectory: path('keys'),
  cacheDirectory: path('data/cache'),
  database: Type.String({
    default: 'data/aggregator.db',
    isSecret: true,
    expected: 'a path or postgres:// URL',
  }),
  logLevel: oneOf(['debug', 'info', 'warn', 'error', 'silent'], 'info'),
  usageLog: section({ enabled: flag(false), queries: flag(false) }),
  shutdownSeconds: amount(0, 3600, 25),
  network: section({ ...outboundFields, allowPrivateAddresses: flag(false), http2: flag(true) }),
  registry: Optional(Type.Object({ url: url() })),
  scan: section({ intervalMinutes: amount(0.01, 525_600, 720), timeoutSeconds: amount(0.1, 3600, 60) }),
  endpoints: list(Endpoint),
  endpointTokens: section({ lifetimeSeconds: whole(1, 300, 15), backdateSeconds: whole(0, 300, 5) }),
  login: section({
    userIDAttributes: list(oneOf(IDENTIFIER_ATTRIBUTES), IDENTIFIER_ATTRIBUTES.slice(0, 3)),
    idleMinutes: amount(1, 1440, 30),
    maxHours: amount(0.1, 168, 8),
    refreshMinutes: amount(0.01, 10_080, 60),
    blockedProviders: list(text()),
    saml: Optional(Saml),
    shibboleth: Optional(Shibboleth),
  }),
  search: section({
    timeoutSeconds: amount(0.1, 3600, 30),
    maxConcurrentRequests: whole(1, 1000, 4),
    keepMinutes: amount(1, 10_080, 60),
    cacheSeconds: amount(0, 3600, 30),
  }),
  limits: section({
    searchesPerMinute: whole(1, MANY, 300),
    loginsPerMinute: whole(1, MANY, 600),
    queryLength: whole(1, 1_000_000, 10_000),
    bodyMegabytes: amount(0.01, 100, 4),
    replyMegabytes: amount(0.01, 256, 32),
    harvestedHitsPerResource: whole(1, MANY, 1_000_000),
    recordsPerSearch: whole(1, MANY, 250_000),
    queuedRequestsPerUser: whole(1, MANY, 25_000),
    queuedRequests: whole(1, MANY, 100_000),
    keptSearchMegabytes: amount(0.1, 1_000_000, 256),
    savedResultsPerUser: whole(0, MANY, 200),
    savedMegabytesPerUser: amount(0, 10_000, 50),
    registeredResourcesPerUser: whole(0, MANY, 10_000),
    catalogueResources: whole(1, MANY, 20_000),
    resourcesPerEndpoint: whole(1, MANY, 5000),
    stalledClientSeconds: amount(1, 3600, 30),
  }),
  frontend: section({
    directory: Optional(path()),
    validatorUrl: Optional(url()),
    showResultLink: flag(false),
    title: text(DEFAULT_TITLE),
    embeddedBy: list(
      matching(
        '^(\\*|https?://(\\*\\.)?[\\w.-]+(:\\d+)?/?)$',
        'an origin such as https://portal.example.org, or "*"',
      ),
    ),
    matomo: Optional(Type.Object({ url: url(), siteId: whole(1, MANY), domains: list(text()) })),
  }),
  weblicht: Optional(
    Type.Object({ url: url(), languages: list(text(), ['en', 'de', 'nl', 'fr', 'it', 'es', 'pl']) }),
  ),
  cors: section({
    origins: list(
      matching('^(\\*|https?://[^/\\s]+/?)$', 'an origin such as https://portal.example.org, or "*"'),
    ),
    credentials: flag(false),
  }),
  mail: Optional(
    Type.Object({
      smtp: Type.String({
        pattern: '^[Ss][Mm][Tt][Pp][Ss]?://[^\\s/?#]+/?$',
        isUrl: true,
        isSecret: true,
        expected: 'a URL such as smtp://mail.example.org:587, with any user:password@ percent-encoded',
      }),
      from: matching(
        '^([^<>\\r\\n]*<[^\\s@<>]+@[^\\s@<>]+>|[^\\s@<>]+@[^\\s@<>]+)$',
        'an e-mail address, with or without a name: Content Search <fcs@example.org>',
      ),
    }),
  ),
  metrics: Optional(Type.Object({ host: text('127.0.0.1'), port: whole(0, 65535, 9464) })),
  delegation: section({
    enabled: flag(true),
    defaultDays: whole(1, 3650, 30),
    maxDays: whole(1, 3650, 90),
    accessTokenMinutes: whole(1, 1440, 60),
  }),
  clients: list(Client),
  resourceServers: list(Type.Object({ id: name(), secret: secret(), endpoint: Optional(url()) })),
  administrators: list(text()),
  roles: Type.Record(Type.String(), Role, { default: {} }),
});

export type Config = Static<typeof ConfigSchema>;
export type EndpointConfig = Static<typeof Endpoint>;
export type MetadataSourceConfig = Static<typeof MetadataSource>;
export type SamlConfig = Static<typeof Saml>;
export type ShibbolethConfig = Static<typeof Shibboleth>;
export type RoleConfig = Static<typeof Role>;
export type ClientConfig = Static<typeof Client>;

export function isPostgresUrl(database: string): boolean {
  return /^postgres(ql)?:\/\//i.test(database);
}

/** What came of the latest reload of this node's configuration. */
export interface LastReload {
  at?: number;
  problem?: string;
  needRestart: string[];
}
