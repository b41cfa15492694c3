import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unzipSync } from 'fflate';
import t from 'tap';
import { temporaryFolder } from '../../support/basics.js';
import { hitsView, record, records, refusal, startEndpoint } from '../../support/endpoint.js';
import { principal, startService } from '../../support/service.js';

t.test('a search that another site hands over comes back from the next init, once', async (t) => {
  const endpoint = await startEndpoint(t);
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const context = { [endpoint.url]: ['auth'] };
  const form = { query: 'cat', mode: 'search', 'x-aggregation-context': JSON.stringify(context) };
  const { location } = await client.post('', { form, headers: { 'sec-fetch-site': 'cross-site' } });
  const { text } = await client.get(location);
  t.match(text, 'name="query" value="cat"');
  t.same(text.match(/#\w+" checked/g), ['#auth" checked']);
  t.match((await client.get('rest/init')).json, {
    query: 'cat',
    mode: 'search',
    'x-aggregation-context': context,
  });
  t.same(Object.keys((await client.get('rest/init')).json), ['resources', 'languages', 'weblichtLanguages']);
  t.match(await client.post('', { form: { 'x-aggregation-context': '[1' } }), {
    status: 400,
    text: 'must be a JSON object',
  });
});

t.test("statistics count each endpoint's errors, and show no one's query", async (t) => {
  const answers = {
    open: (query) => refusal(10, `near ${query}`),
    auth: (query) => `<${query}/>`,
    named: (query) => `<diagnostic><uri>urn:${query}</uri></diagnostic>`,
  };
  const endpoint = await startEndpoint(t, {
    onSearch: ({ parameters }) => answers[parameters['x-fcs-context']](parameters.query),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  t.match(JSON.stringify(await client.search(endpoint.ids, { query: 'confidential' })), 'near confidential');
  const { errors, diagnostics } = (await client.get('rest/statistics/recent-searches')).json.institutions[
    '127.0.0.1'
  ][endpoint.url];
  t.match(
    [errors, diagnostics],
    [
      { 'The reply cannot be read.': { counter: 1 } },
      { 'Query syntax error': { counter: 1, context: endpoint.url } },
    ],
  );
  for (const path of ['rest/statistics', 'status']) t.notMatch((await client.get(path)).text, 'confidential');
  t.match((await client.get('rest/statistics/search-stats')).json, {
    searchesTotal: 1,
    searchesInWindow: { '5m': { searches: 1, requestsLive: 0 } },
  });
  t.equal((await client.get('rest/statistics/other')).status, 404);
});

t.test('a download is filtered by the guessed language, and any query makes a safe file name', async (t) => {
  const lines = [
    'The children walked to the old harbour this morning.',
    'Die Kinder gingen heute früh zum alten Hafen hinunter.',
    'Les enfants sont descendus au vieux port ce matin.',
  ];
  const endpoint = await startEndpoint(t, {
    resources: [{ pid: 'open', language: ['eng', 'deu', 'fra'] }],
    onSearch: () => records(lines.map((line) => record(hitsView(line)))),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const { id, 0: result } = await client.search([endpoint.id('open')], { query: '../"Grüße"\r\n猫' });
  t.same(
    result.records.map(({ lang }) => lang),
    ['eng', 'deu', 'fra'],
  );
  const download = (query) => client.get(`rest/search/${id}/download?${query}`);
  t.same(
    await Promise.all(
      ['eng', 'de', 'fra'].map(async (code) => (await download(`filterLanguage=${code}`)).text.trim()),
    ),
    lines,
  );
  t.equal(
    (await download('format=csv&filterLanguage=')).headers['content-disposition'],
    `attachment; filename="ClarinFederatedContentSearch-Gr__e__.csv"; filename*=UTF-8''ClarinFederatedContentSearch-Gr%C3%BC%C3%9Fe_%E7%8C%AB.csv`,
  );
  t.match(await download('format=pdf'), {
    status: 400,
    json: { error: 'invalid_request', message: /format .*one of text, csv/ },
  });
});

t.test('a large download, which is made in a thread, is whole in every format', async (t) => {
  const lines = Array.from({ length: 250 }, (_, index) => `${'word '.repeat(100)}number ${index}`);
  const endpoint = await startEndpoint(t, {
    onSearch: () => records(lines.map((line) => record(hitsView(line)))),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const { id } = await client.search([endpoint.id('open')], { numberOfResults: 250 });
  for (const format of ['text', 'csv', 'tcf', 'excel', 'ods']) {
    const { text, bytes } = await client.get(`rest/search/${id}/download?format=${format}`);
    const content = text.startsWith('PK') ? Buffer.concat(Object.values(unzipSync(bytes))).toString() : text;
    t.equal(new Set(content.match(/number \d+/g)).size, 250, format);
  }
});

t.test('replies are compressed, and CORS is open only to the configured origins', async (t) => {
  const service = await startService(t, {
    endpoints: [await startEndpoint(t)],
    cors: { origins: ['https://ui.example/'], credentials: true },
  });
  const user = await service.login('owl');
  const from = async (origin, path = 'rest/init', method = 'GET') =>
    await user.send(method, path, { headers: { origin, 'access-control-request-method': 'POST' } });
  t.match((await from('https://ui.example')).headers, {
    'content-encoding': /gzip|br/,
    'access-control-allow-origin': 'https://ui.example',
    'access-control-allow-credentials': 'true',
  });
  t.equal((await from('https://ui.example', 'rest/search', 'OPTIONS')).status, 204);
  t.equal((await from('https://ui.example', 'api/authn/login', 'POST')).status, 200);
  t.equal((await from('https://evil.example')).headers['access-control-allow-origin'], undefined);
  t.equal(
    (await from('https://ui.example', 'account')).headers['access-control-allow-origin'],
    undefined,
    'never for pages',
  );
});

t.test("the official frontend's files and page are served, under a path and a strict policy", async (t) => {
  const directory = join(temporaryFolder(), 'webapp');
  mkdirSync(directory);
  await t.rejects(startService(t, { frontend: { directory } }), /has no fcs-sru-aggregator-ui.js/);
  writeFileSync(join(directory, 'fcs-sru-aggregator-ui.js'), 'export {};');
  writeFileSync(join(directory, '../secret.txt'), 'secret');
  const service = await startService(t, { path: '/fcs', frontend: { directory } });
  const user = await service.login({ ...principal('owl'), displayName: ['</script>'] });

  for (const path of ['/fcs', '', 'help', 'stats/last-scan']) {
    const { text, headers } = await user.get(path);
    const [, nonce, settings] = /nonce="(.*?)">window.MyAggregator = (.*?); window._paq/.exec(text);
    t.match(JSON.parse(settings), {
      DEPLOY_PATH: '/fcs/',
      API_URL: '/fcs/rest/',
      AUTH_ENABLED: true,
      AUTH_USERNAME: '</script>',
    });
    t.ok(
      headers['content-security-policy'].includes(`script-src 'self' 'nonce-${nonce}';`) &&
        !settings.includes('<'),
    );
  }
  t.equal((await user.get('r/fcs-sru-aggregator-ui.js')).text, 'export {};');
  for (const path of ['r/..%2Fsecret.txt', 'r/missing.js'])
    t.match((await user.get(path)).status, /^40[34]$/);
  t.equal((await user.get('/readyz')).status, 200);
  t.equal(
    (await user.get('/.well-known/oauth-authorization-server/fcs')).json.issuer,
    service.url.slice(0, -1),
  );
});

t.test('the OpenAPI document comes from the routes', async (t) => {
  const { json } = await (await startService(t, { path: '/fcs/' })).client().get('openapi.json');
  t.match(json.servers[0].url, /\/fcs$/);
  t.match(
    json.paths['/rest/search'].post.requestBody.content['application/x-www-form-urlencoded'].schema
      .properties,
    { 'resourceIds[]': { type: 'array' } },
  );
  t.match(json.paths, {
    '/rest/search/{id}/events': { get: Object },
    '/pdp/{resource}': { delete: Object },
    '/account': undefined,
  });
});

t.test('errors have one shape, and X-Transaction-ID names the request in the log', async (t) => {
  const service = await startService(t);
  const { json, headers } = await service
    .client()
    .get('nowhere?secret=1', { headers: { 'x-transaction-id': 'ticket-7' } });
  t.strictSame(
    [json, headers['x-transaction-id']],
    [{ error: 'not_found', message: 'There is nothing at GET /nowhere.', requestId: 'ticket-7' }, 'ticket-7'],
  );
  t.match(service.log.at(-1), { reqId: 'ticket-7', path: /^\/nowhere$/, status: 404 });
  t.match(await service.client().post('rest/search', { form: { queryType: 'cql' } }), {
    status: 400,
    json: { message: /query/ },
  });
  t.equal((await service.client().get('rest/search/a%00')).status, 400);
});

t.test("a symbolic link does not lead out of the frontend's folder", async (t) => {
  const [real, outside] = [temporaryFolder(), temporaryFolder()];
  for (const file of [
    join(real, 'fcs-sru-aggregator-ui.js'),
    join(real, 'key.pem'),
    join(outside, 'secret.txt'),
  ])
    writeFileSync(file, 'text');
  const links = {
    'own.js': 'fcs-sru-aggregator-ui.js',
    'key.txt': 'key.pem',
    'file.txt': join(outside, 'secret.txt'),
    folder: outside,
  };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(real, name));
  const directory = join(temporaryFolder(), 'current');
  symlinkSync(real, directory);
  const client = (await startService(t, { frontend: { directory } })).client();
  const replies = await Promise.all(
    ['own.js', 'key.txt', 'file.txt', 'folder/secret.txt'].map((path) => client.get(`r/${path}`)),
  );
  t.same(
    replies.map(({ status }) => status),
    [200, 404, 404, 404],
  );
});

t.test("keys, data and settings in the frontend's folder are not served", async (t) => {
  const directory = temporaryFolder();
  const served = ['fcs-sru-aggregator-ui.js', 'site.css', 'Logo.PNG', 'font.woff2', 'imprint.html'];
  const kept = ['config.yaml', 'config.json', 'tls.pem', 'backup.tar.gz', 'site.js.bak'];
  for (const name of [...served, ...kept]) writeFileSync(join(directory, name), 'content');
  const service = await startService(t, {
    frontend: { directory },
    keysDirectory: join(directory, 'keys'),
    database: join(directory, 'aggregator.db'),
  });
  const statusOf = async (name) => (await service.client().get(`r/${name}`)).status;
  for (const name of served) t.equal(await statusOf(name), 200, name);
  const made = ['aggregator.db', 'aggregator.db-wal', 'keys/signing-keys.json', 'keys/server-secret'];
  const disguised = ['config.yaml%3F.js', 'config.yaml%23.js', 'config.yaml%00.js', 'config.yaml%253F.js'];
  for (const name of [...kept, ...made, ...disguised]) t.match(await statusOf(name), /^40[034]$/, name);
});
