import {
  described,
  either,
  flag,
  list,
  named,
  number,
  object,
  text,
  textOrNull,
  texts,
  type Schema,
} from './schema.js';

/** By status. A schema is that of a JSON body, and a list gives media types. Null is no body. */
export type Replies = Record<number, Schema | Record<string, Schema>[] | null>;

const ok = (name: string): Replies => ({ 200: named(name) });
const okList = (name: string): Replies => ({ 200: list(named(name)) });
const media = (...types: string[]): Record<string, Schema>[] => types.map((type) => ({ [type]: text }));
const XLSX = 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet';

const NO_CONTENT = { 204: null };
const REDIRECT = { 303: null };
const UNCHANGED = { 304: null };
const SEARCH_ID = { 201: described(text, "The search's id") };
const DOWNLOAD = {
  200: media(
    'text/plain',
    'text/csv',
    'text/tcf+xml',
    XLSX,
    'application/vnd.oasis.opendocument.spreadsheet',
  ),
};
const table = (row: string): Replies => ({
  200: [...media('text/csv', XLSX), { 'application/jsonl': named(row) }],
});

/** What each route answers when it succeeds. A key may list several methods. Errors are added to all. */
export const REPLIES: Record<string, Replies> = {
  'GET /healthz': { 200: object({ alive: flag }) },
  'GET /readyz': { ...ok('Readiness'), 503: named('Readiness') },
  'GET /openapi.json': { 200: { type: 'object' } },
  'GET /.well-known/jwks.json': ok('Keys'),
  'GET /.well-known/jwks-all.json': ok('Keys'),
  'GET /.well-known/public-key.pem': { 200: media('text/plain') },

  'GET /login': { 200: media('text/html'), 302: null, ...REDIRECT },
  'GET /saml/metadata': { 200: media('application/samlmetadata+xml') },
  'GET POST /logout': REDIRECT,
  'GET /api/authn/status': ok('LoginStatus'),
  'POST /api/authn/login': ok('RenewedLogin'),
  'POST /api/authn/logout': NO_CONTENT,

  'GET POST /api/hits': table('HitRow'),
  'GET POST /api/counts': table('CountRow'),
  'GET /api/resources': table('ResourceRow'),
  'GET POST /sru': { 200: media('application/xml') },

  'GET /rest/init': { ...ok('Init'), ...UNCHANGED },
  'GET /rest/resources': { ...okList('Resource'), ...UNCHANGED },
  'GET /rest/languages': { ...ok('Languages'), ...UNCHANGED },
  'GET /rest/consortia': { 200: texts, ...UNCHANGED },
  'GET /rest/statistics': { 200: object({ 'last-scan recent-searches': named('Statistics') }) },
  'GET /rest/statistics/{type}': { 200: either(named('Statistics'), named('SearchCounts')) },
  'GET /rest/version': ok('Version'),
  'GET /rest/user': ok('User'),
  'POST /rest/search': SEARCH_ID,
  'POST /rest/search/{id}': SEARCH_ID,
  'GET /rest/search/{id}': { ...ok('Results'), ...UNCHANGED },
  'GET /rest/search/{id}/metaonly': { ...ok('ResultsWithoutRecords'), ...UNCHANGED },
  'GET /rest/search/{id}/events': { 200: media('text/event-stream') },
  'GET /rest/search/{id}/status': ok('SearchStatus'),
  'POST /rest/search/{id}/stop': { 202: null, ...NO_CONTENT },
  'GET /rest/search/{id}/download': DOWNLOAD,
  'GET /rest/search/{id}/toWeblicht': REDIRECT,
  'GET /rest/search/{id}/weblicht-export/{exportId}': { 200: media('text/tcf+xml') },

  'POST /api/tokens': { 201: named('NewToken') },
  'GET /api/tokens': okList('Grant'),
  'DELETE /api/tokens/{id}': NO_CONTENT,
  'GET /api/admin/tokens': okList('Grant'),
  'DELETE /api/admin/tokens': { 200: object({ revoked: number }) },
  'DELETE /api/admin/tokens/{id}': NO_CONTENT,
  'GET /api/admin/clients': { 200: list(object({ client: textOrNull, 'grants tokens': number })) },

  'GET /api/groups': okList('Group'),
  'POST /api/groups': { 201: named('Group') },
  'GET /api/groups/resources': ok('Owned'),
  'POST /api/groups/join': { 200: object({ 'id name': text }) },
  'GET /api/groups/{id}': ok('Group'),
  'DELETE /api/groups/{id}': NO_CONTENT,
  'POST /api/groups/{id}/members': { 201: named('Member') },
  'DELETE /api/groups/{id}/members/{member}': NO_CONTENT,
  'POST /api/groups/{id}/invitation': { 201: object({ 'code url expiresAt': text }) },
  'PUT /api/groups/{id}/shares': NO_CONTENT,

  'POST /api/saved': { 201: named('SavedSummary') },
  'GET /api/saved': okList('SavedSummary'),
  'GET /api/saved/{id}': ok('Saved'),
  'PATCH /api/saved/{id}': ok('SavedSummary'),
  'DELETE /api/saved/{id}': NO_CONTENT,
  'GET /api/saved/{id}/download': DOWNLOAD,
  'POST /api/saved/{id}/publish': ok('Published'),
  'POST /api/saved/{id}/unpublish': ok('Published'),
  'POST /api/saved/{id}/publish-for-good': ok('Published'),
  'POST /api/saved/{id}/run': { 201: object({ searchId: text }) },
  'GET /api/admin/publications': okList('SavedSummary'),
  'DELETE /api/admin/publications/{id}': NO_CONTENT,
  'GET /api/account': ok('Account'),
  'DELETE /api/account': NO_CONTENT,

  'GET /.well-known/oauth-authorization-server': ok('OAuthMetadata'),
  'GET /oauth2/authorize': { 200: media('text/html'), 302: null, ...REDIRECT },
  'POST /oauth2/token': ok('OAuthTokens'),
  'POST /oauth2/revoke': { 200: object({}) },
  'POST /oauth2/introspect': ok('Introspection'),
  'GET /oauth2/v1/tokeninfo': ok('TokenInfo'),

  'GET /pdp/resources/list': { 200: list(object({ id: text, 'ownStorage public': flag })) },
  'GET /pdp/{resource}/checkAccess/{operation}': ok('Done'),
  'POST DELETE /pdp/{resource}': ok('Done'),
  'POST /pdp/{resource}/publish': ok('Done'),
  'POST /pdp/{resource}/unpublish': ok('Done'),
};

/** The routes that a browser's form posts to: the hand-over, and the assertion consumer service at its configured path. */
export const FORM_TARGET: Replies = { ...REDIRECT };
