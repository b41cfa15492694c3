// Every route, with every kind of credential. A route without a row here fails the test.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { temporaryFolder } from '../support/basics.js';
import { basic, bearer, formOf } from '../support/client.js';
import { startEndpoint } from '../support/endpoint.js';
import { ALL_SCOPES, ASK, CENTRE, oauthTokens, PORTAL, tokenRequest } from '../support/oauth.js';
import { startService } from '../support/service.js';

const KINDS = [
  'none',
  'session',
  'personal token',
  'OAuth token',
  'client credentials',
  'endpoint token',
  "someone else's session",
];

// The status for each of KINDS. All but the last stand for the administrator who owns what is asked for.
const ignored = (status) => KINDS.map(() => status);
const anyone = (ok) => [ok, ok, ok, ok, ok, 401, ok];
const owner = (ok) => [404, ok, ok, ok, 404, 401, 404];
const user = (ok, other = ok) => [401, ok, ok, ok, 403, 401, other];
const session = (ok, other = ok) => [401, ok, 403, 403, 403, 401, other];
const sessionPage = (ok, other = ok) => [303, ...session(ok, other).slice(1)];
/** Here a resource server calls, and passes the credential on in X-Requested-For. */
const passedOn = (endpointToken = 403, clientCredentials = 403) => [
  401,
  401,
  200,
  200,
  clientCredentials,
  endpointToken,
  401,
];

const name = { name: 'Name' };
const seats = { seats: 1, until: '2999-01-01' };
const ofResource =
  (more) =>
  ({ resourceId }) => ({ resource: resourceId, ...more });
const ROWS = {
  'GET /healthz': ignored(200),
  'GET /readyz': ignored(200),
  'GET /openapi.json': ignored(200),
  'GET /.well-known/jwks.json': ignored(200),
  'GET /.well-known/jwks-all.json': ignored(200),
  'GET /.well-known/public-key.pem': ignored(200),
  'GET /.well-known/oauth-authorization-server': ignored(200),
  'GET /openapi': anyone(200),
  'GET /assets/all-hits.js': ignored(200),
  'GET /assets/style.css': ignored(200),
  'GET /assets/search.js': ignored(200),
  'GET /assets/chooser.js': ignored(200),
  'GET /assets/choice-code.js': ignored(200),
  'GET /assets/dom.js': ignored(200),
  'GET /assets/resource-tree.js': ignored(200),
  'GET /assets/lines.js': ignored(200),
  'GET /assets/results.js': ignored(200),
  'GET /assets/submit.js': ignored(200),
  'GET /r/*': ignored(200),

  'GET /login': ignored(302),
  'POST /login': ignored(303),
  'GET /login/choose': ignored(200),
  'GET /saml/metadata': ignored(200),
  'POST /saml/acs': [ignored(403), { SAMLResponse: 'x' }],
  'GET /saml/finish': [ignored(403), { code: 'x' }],
  'GET /api/authn/status': ignored(200),
  'POST /api/authn/login': session(200),
  'POST /api/authn/logout': [204, 204, 403, 403, 204, 401, 204],
  'GET /logout': [303, 303, 403, 403, 303, 401, 303],
  'POST /logout': [303, 303, 403, 403, 303, 401, 303],

  'GET /': anyone(200),
  'POST /': ignored(303),
  'GET /about': anyone(200),
  'GET /help': anyone(200),
  'GET /stats': anyone(200),
  'GET /stats/*': anyone(200),
  'GET /status': anyone(200),
  'GET /status/report': [anyone(200), () => ({ endpoint: endpoint.url })],
  'GET /rest/version': ignored(200),
  'GET /rest/init': anyone(200),
  'GET /rest/resources': anyone(200),
  'GET /rest/languages': anyone(200),
  'GET /rest/consortia': anyone(200),
  'GET /rest/statistics': anyone(200),
  'GET /rest/statistics/:type': anyone(200),
  'GET /rest/user': anyone(200),

  'POST /rest/search': [anyone(201), ({ resourceId }) => ({ query: 'a', 'resourceIds[]': resourceId })],
  'GET /rest/search/:id': owner(200),
  'POST /rest/search/:id': [owner(201), ({ resourceId }) => ({ resourceId })],
  'GET /rest/search/:id/metaonly': owner(200),
  'GET /rest/search/:id/events': owner(200),
  'GET /rest/search/:id/status': owner(200),
  'POST /rest/search/:id/stop': owner(204),
  'GET /rest/search/:id/download': owner(200),
  'GET /rest/search/:id/toWeblicht': owner(303),
  'GET /rest/search/:id/weblicht-export/:exportId': ignored(404),
  'GET /sru': [anyone(200), { query: 'a' }],
  'POST /sru': [anyone(200), { query: 'a' }],
  'GET /api/hits': [anyone(200), { query: 'a' }],
  'POST /api/hits': [anyone(200), { query: 'a' }],
  'GET /api/counts': [anyone(200), { query: 'a' }],
  'POST /api/counts': [anyone(200), { query: 'a' }],
  'GET /api/resources': anyone(200),
  'GET /search': anyone(200),
  'POST /search': [anyone(303), ({ resourceId }) => ({ query: 'a', resource: resourceId })],
  'GET /search/:id': owner(200),
  'GET /search/:id/stream': owner(200),
  'POST /search/:id/more': [owner(303), { position: 0 }],
  'GET /search/:id/results/:position': owner(200),
  'GET /search/:id/download': owner(200),
  'POST /search/:id/all-hits': owner(200),
  'POST /search/:id/sample': owner(303),
  'GET /search/:id/count': owner(200),
  'GET /compare': [owner(200), ({ search }) => ({ search: [search, search] })],
  'GET /compare/download': [owner(200), ({ search }) => ({ search: [search, search] })],
  'POST /compare/stop': [owner(303), ({ search }) => ({ searches: search })],
  'POST /search/:id/retry': owner(303),
  'POST /search/:id/stop': owner(303),

  'POST /api/tokens': [session(201), { ...name, scopes: 'search' }],
  'GET /api/tokens': session(200),
  'DELETE /api/tokens/:id': session(204, 404),
  'POST /account/tokens': [session(200), { ...name, scopes: 'search' }],
  'GET /account/tokens/:id/revoke': sessionPage(200, 404),
  'POST /account/tokens/:id/revoke': session(303, 404),
  'GET /oauth2/authorize': [sessionPage(302, 200), ASK],
  'POST /oauth2/authorize': [session(303), { ...ASK, decision: 'deny' }],
  'POST /oauth2/token': [ignored(401), { grant_type: 'client_credentials' }],
  'POST /oauth2/revoke': [ignored(401), { token: 'x' }],
  'POST /oauth2/introspect': [ignored(401), { token: 'x' }],
  'GET /oauth2/v1/tokeninfo': [ignored(401), { access_token: 'x' }],

  'GET /pdp/resources/list': passedOn(200, 200),
  'GET /pdp/:resource/checkAccess/:operation': passedOn(200),
  'POST /pdp/:resource': passedOn(),
  'DELETE /pdp/:resource': passedOn(),
  'POST /pdp/:resource/publish': passedOn(),
  'POST /pdp/:resource/unpublish': passedOn(),

  'GET /api/groups': user(200),
  'GET /api/groups/resources': user(200),
  'GET /api/groups/:id': user(200, 404),
  'POST /api/groups': [session(201), name],
  'DELETE /api/groups/:id': session(204, 404),
  'POST /api/groups/:id/members': [session(201, 404), { userID: 'x@a.example' }],
  'DELETE /api/groups/:id/members/:member': session(204, 404),
  'POST /api/groups/:id/invitation': session(201, 404),
  'POST /api/groups/join': [session(200), ({ code }) => ({ code })],
  'PUT /api/groups/:id/shares': [
    session(204, 404),
    ({ saved }) => ({ server: '@saved', resource: saved, operations: 'read' }),
  ],
  'POST /account/groups': [session(303), name],
  'GET /account/groups/:id/delete': sessionPage(200, 404),
  'GET /account/groups/:id/members/:member/remove': sessionPage(200, 404),
  'POST /account/groups/:id/delete': session(303, 404),
  'POST /account/groups/:id/members': [session(303, 404), { userID: 'x@a.example' }],
  'POST /account/groups/:id/members/:member/remove': session(303, 404),
  'POST /account/groups/:id/invitation': session(200, 404),
  'GET /account/join': [sessionPage(200), ({ code }) => ({ code })],
  'POST /account/join': [session(303), ({ code }) => ({ code })],
  'POST /account/shares': [
    session(303, 404),
    ({ saved, groups }) => ({ server: '@saved', resource: saved, group: groups }),
  ],

  'POST /api/saved': [user(201, 404), ({ search }) => ({ searchId: search })],
  'GET /api/saved': user(200),
  'GET /api/saved/:id': owner(200),
  'GET /api/saved/:id/download': owner(200),
  'PATCH /api/saved/:id': [owner(200), name],
  'DELETE /api/saved/:id': owner(204),
  'POST /api/saved/:id/publish': owner(200),
  'POST /api/saved/:id/unpublish': owner(200),
  'POST /api/saved/:id/publish-for-good': owner(200),
  'POST /api/saved/:id/run': owner(201),
  'GET /saved': sessionPage(200),
  'POST /saved': [user(303, 404), ({ search }) => ({ searchId: search })],
  'GET /saved/:id': owner(200),
  'GET /saved/:id/count': owner(200),
  'GET /saved/:id/download': owner(200),
  'POST /saved/:id/all-hits': owner(200),
  'POST /saved/:id/run': owner(303),
  'POST /saved/:id/rename': [session(303, 404), name],
  'GET /saved/:id/delete': sessionPage(200, 404),
  'GET /saved/:id/publish-for-good': sessionPage(200, 404),
  'POST /saved/:id/delete': session(303, 404),
  'POST /saved/:id/publish': session(303, 404),
  'POST /saved/:id/unpublish': session(303, 404),
  'POST /saved/:id/publish-for-good': session(303, 404),

  'GET /api/admin/tokens': session(200, 403),
  'DELETE /api/admin/tokens': [session(200, 403), { owner: 'x' }],
  'DELETE /api/admin/tokens/:id': session(204, 403),
  'GET /api/admin/clients': session(200, 403),
  'GET /api/admin/publications': session(200, 403),
  'DELETE /api/admin/publications/:id': session(204, 403),
  'GET /admin/providers/report': [sessionPage(200, 403), { provider: 'urn:a' }],
  'GET /admin': sessionPage(200, 403),
  'GET /admin/revoke': [sessionPage(200, 403), { owner: 'x' }],
  'GET /admin/tokens/:id/revoke': sessionPage(200, 403),
  'GET /admin/publications/:id/take-down': sessionPage(200, 403),
  'POST /admin/publications/:id/restore': session(303, 403),
  'GET /admin/publications/:id/delete': sessionPage(200, 403),
  // This one has an owner.
  'POST /admin/publications/:id/delete': session(404, 403),
  'POST /admin/revoke': [session(303, 403), { owner: 'x' }],
  'POST /admin/tokens/:id/revoke': session(303, 403),
  'POST /admin/publications/:id/take-down': session(303, 403),

  'GET /api/licences/:resource': anyone(200),
  'PUT /api/licences/:resource': session(200, 403),
  'DELETE /api/licences/:resource': session(204, 403),
  'GET /licences': anyone(200),
  'POST /licences': [session(303, 403), ofResource()],
  'GET /licences/delete': [sessionPage(200, 403), ofResource()],
  'POST /licences/delete': [session(303, 403), ofResource()],
  'POST /api/licences/:resource/requests': [session(201), { termsVersion: 1 }],
  'GET /api/licences/:resource/requests': user(200, 403),
  'POST /api/licences/:resource/requests/:id/approve': session(200, 403),
  'POST /api/licences/:resource/requests/:id/reject': session(200, 403),
  'POST /api/licences/:resource/requests/:id/revoke': session(200, 403),
  'POST /api/licences/:resource/invitations': [session(201, 403), seats],
  'GET /api/licences/:resource/invitations': user(200, 403),
  'DELETE /api/licences/:resource/invitations/:id': session(204, 403),
  'GET /api/licences/:resource/report': user(200, 403),
  'GET /licences/terms': [anyone(200), ofResource()],
  'POST /licences/terms': [session(303), ofResource({ termsVersion: 1 })],
  'GET /licences/holders': [sessionPage(200, 403), ofResource()],
  'GET /licences/report': [sessionPage(200, 403), ofResource()],
  'POST /licences/decide': [
    session(303, 403),
    (things) => ofResource({ decision: 'approve', request: things.requests })(things),
  ],
  'POST /licences/invitations': [session(200, 403), ofResource(seats)],
  'GET /licences/invitations/:id/withdraw': [sessionPage(200, 403), ofResource()],
  'POST /licences/invitations/:id/withdraw': [session(303, 403), ofResource()],

  'GET /account': sessionPage(200),
  'GET /api/account': session(200),
  'GET /account/delete': sessionPage(200),
  'POST /account/delete': session(303),
  'DELETE /api/account': session(204),
};

const registered = new Set();
const directory = temporaryFolder();
writeFileSync(join(directory, 'fcs-sru-aggregator-ui.js'), '');
const endpoint = await startEndpoint(t);
const service = await startService(t, {
  endpoints: [{ url: endpoint.url, owners: ['Owl@a.example'] }],
  clients: [{ ...PORTAL, scopes: ALL_SCOPES }],
  resourceServers: [{ ...CENTRE, endpoint: endpoint.url }],
  administrators: ['owl@a.example'],
  endpointTokens: { lifetimeSeconds: 300 },
  limits: { searchesPerMinute: 10_000 },
  frontend: { directory },
  weblicht: { url: 'https://weblicht.example/?input=' },
  prepare: (app) =>
    app.addHook('onRoute', ({ method, url }) =>
      [method].flat().forEach((verb) => verb === 'HEAD' || registered.add(`${verb} ${url}`)),
    ),
});

async function newCredentials() {
  const owl = await service.login('owl');
  const tokens = [
    (await owl.script(ALL_SCOPES)).token,
    (await oauthTokens(owl, { scope: ALL_SCOPES.join(' ') })).access_token,
  ];
  tokens.push((await tokenRequest(service, { grant_type: 'client_credentials' })).json.access_token);
  await owl.search([endpoint.id('named')]);
  return [
    service.client(),
    owl,
    ...[...tokens, endpoint.last('named').token].map((token) => bearer(service, token)),
    await service.login('fox'),
  ];
}

let made = 0;
/** New things of the owner's for one request, so that no request depends on an earlier one. */
async function newThings(route, [, owl, script]) {
  const things = {
    resourceId: endpoint.id('named'),
    resource: `corpus${made++}`,
    member: 'hare@a.example',
    operation: 'read',
    type: 'last-scan',
  };
  if (/search|compare|saved|shares|publications/.test(route))
    things.search = (await owl.search(endpoint.ids)).id;
  if (/saved\/|shares|publications/.test(route))
    things.saved = things.publications = (
      await owl.post('api/saved', { json: { searchId: things.search } })
    ).json.id;
  if (/publications\//.test(route)) await owl.delete(`api/admin/publications/${things.saved}`);
  if (/tokens\//.test(route)) things.tokens = (await owl.script()).tokenId;
  if (/licences/.test(route)) {
    things.resource = encodeURIComponent(things.resourceId);
    const path = `api/licences/${things.resource}`;
    const asksForRequest = /requests|invitations|terms|decide/.test(route);
    await owl.send('PUT', path, { json: { admission: asksForRequest ? 'approve' : 'login' } });
    if (asksForRequest) {
      const applicant = await service.login(`applicant${made}`);
      things.requests = (await applicant.post(`${path}/requests`, { json: { termsVersion: 1 } })).json.id;
      things.invitations = (await owl.post(`${path}/invitations`, { json: seats })).json.id;
    }
  }
  if (/pdp/.test(route))
    await basic(service, CENTRE).post(`pdp/${things.resource}`, {
      headers: { 'x-requested-for': script.token },
    });
  if (/groups\/|join|shares/.test(route)) {
    things.groups = (await owl.post('api/groups', { json: name })).json.id;
    await owl.post(`api/groups/${things.groups}/members`, { json: { userID: things.member } });
    things.code = (await owl.post(`api/groups/${things.groups}/invitation`)).json.code;
  }
  return things;
}

const pathOf = (pattern, things) =>
  pattern
    .replace(/(\w+)\/:id/, (_, noun) => `${noun}/${things[noun]}`)
    .replace(':position', '0')
    .replace(/:(\w+)/g, (_, key) => things[key])
    .replace('*', 'fcs-sru-aggregator-ui.js');

t.test('every route has a row', async (t) => {
  t.equal([...registered].filter((route) => !ROWS[route]).join(', '), '', 'routes without a row');
  t.equal(
    Object.keys(ROWS)
      .filter((route) => !registered.has(route))
      .join(', '),
    '',
    'rows without a route',
  );
});

t.test('every route answers every kind of credential as its row says', async (t) => {
  let clients = await newCredentials();
  for (const [route, row] of Object.entries(ROWS)) {
    const [expected, fields = {}] = Array.isArray(row[0]) ? row : [row];
    const [method, pattern] = route.split(' ');
    const statuses = [];
    for (const kind of KINDS.keys()) {
      const things = await newThings(route, clients);
      const path = pathOf(pattern, things);
      const values = typeof fields === 'function' ? fields(things) : fields;
      const client = clients[kind];
      let response;
      if (pattern.startsWith('/pdp')) {
        const headers = { 'x-requested-for': client.token ?? client.cookies.get('fcs-session') ?? '' };
        response = await basic(service, CENTRE).send(method, path, { headers });
      } else if (method.startsWith('P')) response = await client.send(method, path, { form: values });
      else response = await client.send(method, `${path}?${formOf(values)}`);
      statuses.push(response.status);
      if (things.groups) await clients[1].delete(`api/groups/${things.groups}`);
      if (things.requests) await clients[1].delete(`api/licences/${things.resource}`);
      if (
        /logout|POST \/account\/delete|DELETE \/api\/account/.test(route) &&
        KINDS[kind].endsWith('session')
      )
        clients = await newCredentials();
    }
    t.same(statuses, expected, route);
  }
});

const { paths } = (await service.client().get('openapi.json')).json;
const described = Object.entries(ROWS).flatMap(([route, row]) => {
  const [method, pattern] = route.split(' ');
  const { security } = paths[pattern.replace(/:(\w+)/g, '{$1}')]?.[method.toLowerCase()] ?? {};
  const [statuses, fields = {}] = Array.isArray(row[0]) ? row : [row];
  return security && !/saml|oauth2/.test(pattern)
    ? { route, method, pattern, security, statuses, fields }
    : [];
});

t.test('the description names the credentials that the rows let in', async (t) => {
  const said = described.map(({ route, security, statuses }) => {
    const takes = (name) => security.some((way) => name in way);
    const isPublic = security.length === 1 && Object.keys(security[0]).length === 0;
    const [none, session, token] = statuses.map((status) => ![401, 403].includes(status));
    const isRight =
      none === security.some((way) => Object.keys(way).length === 0) &&
      session === (isPublic || takes('session')) &&
      token === (isPublic || takes('bearer') || takes('requestedFor'));
    return [route, isRight];
  });
  t.same([said.length > 70, said.filter(([, isRight]) => !isRight)], [true, []]);
});

t.test(
  'a token with only the scope that the description names is let in, and one with all others is not',
  async (t) => {
    const clients = await newCredentials();
    const scripts = {};
    for (const scope of ALL_SCOPES) {
      const others = ALL_SCOPES.filter((other) => other !== scope);
      scripts[scope] = [await clients[1].script([scope]), await clients[1].script(others)];
    }
    for (const { route, method, pattern, security, statuses, fields } of described) {
      const [scope] = security.find((way) => way.bearer)?.bearer ?? [];
      if (!scope) continue;
      const got = [];
      for (const script of scripts[scope]) {
        const things = await newThings(route, clients);
        // A private result is read with the scope `read`, before its query is run.
        if (route.endsWith('/run')) await clients[1].post(`api/saved/${things.saved}/publish`);
        const [path, values] = [
          pathOf(pattern, things),
          typeof fields === 'function' ? fields(things) : fields,
        ];
        const options = method.startsWith('P') ? [path, { form: values }] : [`${path}?${formOf(values)}`];
        got.push((await script.send(method, ...options)).status);
        if (things.requests) await clients[1].delete(`api/licences/${things.resource}`);
        if (things.saved) await clients[1].delete(`api/saved/${things.saved}`);
      }
      t.same(got, [statuses[2], 403], `${route} ${scope}`);
    }
  },
);
