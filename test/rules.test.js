// The rules of docs/security.md. Each test fails when the guard that it names is removed.
import { setTimeout } from 'node:timers/promises';
import { unzipSync } from 'fflate';
import t from 'tap';
import { parseXml } from '#src/xml/read.js';
import { until } from './support/basics.js';
import { basic, bearer, formOf } from './support/client.js';
import { escape, gate, oneHit, refusal, startEndpoint, startServer } from './support/endpoint.js';
import { ALL_SCOPES, CENTRE, newCode, oauthTokens, PORTAL } from './support/oauth.js';
import { principal, startService } from './support/service.js';

t.test(
  'rule 1: a token goes only to its audience, over verified TLS, for a restricted resource',
  async (t) => {
    const [first, second, plain] = await Promise.all([
      startEndpoint(t),
      startEndpoint(t),
      startEndpoint(t, { tls: false }),
    ]);
    const elsewhere = await startServer(t, ({ url }, response) => {
      if (!url.startsWith('/bounce')) return refusal(3);
      response.writeHead(302, { location: `${second.origin}/returned?query=x` }).end();
    });
    const service = await startService(t, {
      endpoints: [first, second, plain],
      network: { allowPrivateAddresses: true },
    });
    const user = await service.login('owl');

    await service.client().search(first.ids);
    t.same(
      first.searches.map(({ token }) => token),
      [undefined, undefined, undefined],
      'none for an anonymous user',
    );
    const results = await user.search([...first.ids, ...second.ids, ...plain.ids], { query: 'again' });
    for (const endpoint of [first, second]) {
      t.equal(endpoint.last('open').token, undefined, 'none for an open resource');
      t.same(
        ['auth', 'named'].map((pid) => endpoint.last(pid).claims.aud),
        [endpoint.url, endpoint.url],
      );
    }
    t.notOk(
      plain.searches.some(({ token }) => token),
      'none over plain http, even on loopback',
    );
    t.equal(results.at(-1).accessProblem.code, 'endpoint-not-https');

    for (const target of ['stay', 'bounce']) {
      second.onSearch = ({ url }, response) => {
        if (url.startsWith('/sru'))
          return response.writeHead(307, { location: `${elsewhere.origin}/${target}` }).end();
      };
      await user.search([second.id('named')]);
    }
    t.same(
      elsewhere.requests.map(({ token }) => token),
      [undefined, undefined],
      'none to another origin',
    );
    t.match(
      second.searches.at(-1),
      { url: '/returned?query=x', token: undefined },
      'nor back again from there',
    );

    first.onSearch = ({ token }) => refusal(3, `Bad token ${token}, signature ${token.split('.')[2]}`);
    const echoed = await user.search([first.id('named')]);
    t.equal(
      echoed[0].diagnostics[0].diagnostic,
      'Bad token [token], signature [token]',
      'an echo is blanked',
    );
    const shown = JSON.stringify([results, echoed, service.log]);
    for (const { token } of [...first.searches, ...second.searches].filter(({ token }) => token)) {
      t.notOk(shown.includes(token.split('.')[2]), 'neither results nor the log hold a token');
    }
  },
);

t.test('rule 1: an endpoint whose certificate is not trusted gets nothing', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [endpoint] });
  await service.restart({ network: { certificateAuthorities: [] } });
  const [result] = await (await service.login('owl')).search([endpoint.id('named')]);
  t.same([result.exception?.klass, endpoint.searches.length], ['certificate', 0]);
});

t.test("rule 2: a user's credential reaches no endpoint, and no token passes for another kind", async (t) => {
  const endpoint = await startEndpoint(t);
  const resourceServers = [{ ...CENTRE, endpoint: endpoint.url }];
  const service = await startService(t, { endpoints: [endpoint], clients: [PORTAL], resourceServers });
  const user = await service.login('owl');
  const session = bearer(service, (await user.post('api/authn/login')).json.token);
  const script = await user.script();
  const oauth = await oauthTokens(user);

  for (const client of [user, session, script, bearer(service, oauth.access_token)]) {
    t.equal((await client.search([endpoint.id('named')]))[0].records.length, 3);
  }
  await service.client().get(`sru?query=word&x-authenticationToken=${script.token}`);
  const own = [user.cookies.get('fcs-session'), session.token, script.token, oauth.access_token];
  const sent = JSON.stringify([
    endpoint.requests.map(({ url, headers, body }) => [url, headers, body]),
    service.log,
  ]);
  for (const credential of own) t.notOk(sent.includes(credential), 'not at the endpoint or in the log');

  const others = {
    endpoint: endpoint.last('named').token,
    refresh: oauth.refresh_token,
    code: await newCode(user),
  };
  for (const [kind, token] of Object.entries(others)) {
    t.equal((await bearer(service, token).get('rest/user')).status, 401, `${kind} token as bearer`);
  }
  const asCookie = await service
    .client()
    .get('rest/user', { headers: { cookie: `fcs-session=${script.token}` } });
  t.equal(asCookie.json.authenticated, false, 'personal token as cookie');
  for (const token of [session.token, oauth.refresh_token]) {
    const asked = await basic(service, CENTRE).get('pdp/resources/list', {
      headers: { 'x-requested-for': token },
    });
    t.equal(asked.status, 401, 'session or refresh token at the decision point');
  }
});

t.test('rule 3: what was fetched with a token is readable by that user alone', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, {
    endpoints: [endpoint],
    weblicht: { url: 'https://weblicht.example/?input=' },
  });
  const owner = await service.login('owl');
  const { id } = await owner.search(endpoint.ids);
  const strangers = [
    service.client(),
    await service.login('fox'),
    await service.login({}),
    await service.login({ mail: ['owl@a.example'] }),
  ];

  const paths = ['', '/metaonly', '/status', '/events', '/download', '/toWeblicht'].map(
    (path) => `rest/search/${id}${path}`,
  );
  for (const path of [...paths, `search/${id}`, `search/${id}/stream`, `search/${id}/results/2`]) {
    t.ok((await owner.get(path)).status < 400, `the owner reads ${path.replace(id, 'ID')}`);
    for (const stranger of strangers) t.equal((await stranger.get(path)).status, 404);
  }
  for (const stranger of strangers) {
    t.equal(
      (await stranger.post(`rest/search/${id}`, { form: { resourceId: endpoint.id('named') } })).status,
      404,
    );
    t.equal((await stranger.post(`rest/search/${id}/stop`)).status, 404);
  }
  t.equal(
    (await strangers[1].post('api/saved', { json: { searchId: id } })).status,
    404,
    'nor can they save it',
  );

  const saved = (await owner.post('api/saved', { json: { searchId: id } })).json;
  await owner.post(`api/saved/${saved.id}/publish`);
  const published = await strangers[1].get(`api/saved/${saved.id}/download?format=text`);
  t.match(published.text, /^(?!.*(auth|named) hit).*open hit 1/s, 'a publication has the open hits alone');

  const [cached] = await service.client().search([endpoint.id('auth')]);
  t.match(
    cached,
    { records: { length: 0 }, accessProblem: { code: 'login-required' } },
    'the same query gets nothing from a cache',
  );

  const handedOver = await service
    .client()
    .get((await owner.get(`rest/search/${id}/toWeblicht`)).location.split('input=')[1]);
  t.match(handedOver.text, 'open hit 1');
  t.notMatch(handedOver.text, /(auth|named) hit/, 'WebLicht gets the open hits alone');

  const open = await owner.search([endpoint.id('open')]);
  t.equal(
    (await service.client().get(`rest/search/${open.id}`)).status,
    200,
    'a search without a token is readable by its id',
  );
});

t.test('rule 4: for authOnly an endpoint learns nothing of who the user is', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [endpoint] });
  for (const name of ['owl', 'owl', 'fox']) {
    await (await service.login({ ...principal(name), displayName: [name] })).search([endpoint.id('auth')]);
  }
  const seen = endpoint.searches.map(({ claims, headers, url }) => ({
    url,
    headers: { ...headers, authentication: '' },
    claims: { ...claims, iat: 0, nbf: 0, exp: 0, jti: claims.jti.length },
  }));
  t.strictSame(seen[0].claims, {
    iss: service.url,
    aud: endpoint.url,
    sub: '',
    iat: 0,
    nbf: 0,
    exp: 0,
    jti: 22,
  });
  t.strictSame(seen[0], seen[2], "two users' requests are alike");
  t.equal(new Set(endpoint.searches.map(({ claims }) => claims.jti)).size, 3);
});

t.test('rule 5: an identity provider speaks only for its own users', async (t) => {
  const service = await startService(t);
  const [a, b] = service.providers;
  const victim = await (await service.login({ eduPersonTargetedID: ['1234'] })).user();
  const claim = async (released) => (await (await service.login(released, { provider: b })).user()).userID;

  t.equal(await claim(principal('owl', 'b.example')), 'owl@b.example');
  t.equal(await claim(principal('owl', 'a.example')), null, "another's principal name");
  t.equal(await claim({ mail: ['owl@A.example'] }), null, "another's principal name as mail");
  t.equal(await claim({ eduPersonTargetedID: [victim.userID] }), null, "another's targeted id");
  t.equal(await claim({ eduPersonTargetedID: ['1234'] }), `${b.entityID}!${service.url}saml/metadata!1234`);
  const forged = await service.client().tryLogin(principal('owl'), { provider: { ...a, key: b.key } });
  t.equal(forged.status, 403, "another's name as issuer");
});

t.test('rule 6: text stays text in pages, headers, queries, XML, spreadsheets and the log', async (t) => {
  const nasty = '"><script>alert(1)</script>&\' ]]>';
  const endpoint = await startEndpoint(t, {
    resources: [{ pid: 'open', title: nasty }],
    onSearch: () => oneHit(`=1+1<h:Hit>${escape(nasty)}</h:Hit>`),
  });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, institution: nasty }] });
  const user = await service.login({ ...principal('owl'), displayName: [nasty], mail: [nasty] });
  const query = `x${nasty}\\\r\nSet-Cookie: a=b&x-fcs-context=other`;
  const { id } = await user.search(endpoint.ids, { query });
  const saved = (await user.post('api/saved', { json: { searchId: id, name: nasty } })).json;
  await user.post('api/groups', { json: { name: nasty } });
  await user.post('api/tokens', { json: { name: nasty, scopes: ALL_SCOPES } });

  const pages = [
    '',
    `search/${id}`,
    'account',
    'status',
    'saved',
    `saved/${saved.id}`,
    `login/choose?${formOf({ q: nasty })}`,
    `login?${formOf({ entityID: nasty })}`,
  ];
  for (const path of pages) {
    const { text } = await user.get(path);
    t.ok(
      text.includes('&lt;script&gt;alert(1)') && !text.includes('<script>alert'),
      `page /${path.slice(0, 12)}`,
    );
  }
  t.match(endpoint.searches[0].parameters, {
    query: '"x\\"><script>alert(1)</script>&\' ]]>\\\\\r\nSet-Cookie: a=b&x-fcs-context=other"',
    'x-fcs-context': /^open$/,
  });

  const download = (format) => user.get(`rest/search/${id}/download?format=${format}`);
  const csv = await download('csv');
  t.match(csv.headers['content-disposition'], /^attachment; filename="[\w.-]+"; filename\*=UTF-8''[\w.%-]+$/);
  t.match(csv.text, `;"'=1+1";`, 'a formula in CSV is defused');
  const sheet = Buffer.from(
    unzipSync((await download('excel')).bytes)['xl/worksheets/sheet1.xml'],
  ).toString();
  t.notMatch(sheet, '<f>', 'Excel has no formula');
  const ods = Buffer.from(unzipSync((await download('ods')).bytes)['content.xml']).toString();
  for (const xml of [
    ods,
    (await download('tcf')).text,
    (await user.get('sru?query=a')).text,
    (await user.get('sru?x-fcs-endpoint-description=true')).text,
  ]) {
    t.ok(parseXml(xml) && xml.includes('&lt;script&gt;'), 'XML is well-formed');
  }
  await user.get('healthz/x', { headers: { 'x-transaction-id': '"},{"level":60' } });
  t.match(service.log.at(-1), { level: 30, reqId: '"},{"level":60' }, 'the log line is one JSON object');
});

t.test('rule 7: a greedy caller costs only their own share', async (t) => {
  const endpoint = await startEndpoint(t, { onSearch: () => oneHit('x'.repeat(100_000)) });
  const service = await startService(t, { endpoints: [endpoint], limits: { keptSearchMegabytes: 1 } });
  const [owl, greedy] = [await service.login('owl'), service.client()];
  const searches = [await owl.search([endpoint.id('open')])];
  for (let count = 0; count < 15; count++) searches.push(await greedy.search([endpoint.id('open')]));
  const statuses = await Promise.all(
    searches.slice(0, 2).map(({ id }) => owl.get(`rest/search/${id}/status`)),
  );
  t.match(statuses, [{ status: 200 }, { status: 404 }]);
});

t.test('rule 7: a broken endpoint costs its own result and nothing else', async (t) => {
  const [good, silent, garbled, gone] = await Promise.all([
    startEndpoint(t),
    startEndpoint(t, { onSearch: () => null }),
    startEndpoint(t, { onSearch: () => '<html><body>Oops' }),
    startEndpoint(t),
  ]);
  const endpoints = [silent, garbled, gone, good];
  const service = await startService(t, { endpoints, search: { timeoutSeconds: 1.5 } });
  gone.close();
  const results = await service.client().search(endpoints.map((endpoint) => endpoint.id('open')));
  t.same(
    results.map(({ exception, records }) => exception?.klass ?? records.length),
    ['timeout', 'bad-reply', 'unreachable', 3],
  );
});

t.test("rule 7: one caller's queries close an endpoint for that caller alone", async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: ({ parameters }) => (parameters.query.startsWith('odd') ? 'Oops' : undefined),
  });
  const service = await startService(t, { endpoints: [endpoint] });
  const owl = await service.login('owl');
  let count = 0;
  await until(
    async () =>
      (await service.client().search(endpoint.ids, { query: `odd${count++}` }))[0].exception.klass ===
      'skipped',
  );
  t.same(
    (await owl.search(endpoint.ids)).map(({ records }) => records.length),
    [3, 3, 3],
  );
});

t.test('rule 7: downloads leave half of an endpoint to searches', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, {
    onSearch: ({ parameters }) => (parameters.query.startsWith('slow') ? held : undefined),
  });
  const service = await startService(t, { endpoints: [endpoint] });
  const downloads = [1, 2, 3].map((count) => service.client().get(`api/hits?query=slow${count}`));
  await until(() => service.parts.statistics.searchesHere === 3 && endpoint.searches.length >= 2);
  t.match(await (await service.login('owl')).search([endpoint.id('open')]), [{ records: { length: 3 } }]);
  t.equal(endpoint.searches.length, 3);
  held.open();
  await Promise.all(downloads);
});

t.test('rule 7: an endless run of records without hits ends a download', async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: () => oneHit('').replace(/<(\w+:)?DataView.*DataView>/s, ''),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const { text } = await client.get('api/counts?query=a&resource=open&format=jsonl');
  t.match(
    [JSON.parse(text).problem, endpoint.searches.length],
    [String, 4],
    'three pages, and one look ahead',
  );
});

t.test('rule 8: what was acknowledged is there after a restart', async (t) => {
  const service = await startService(t);
  const [owl, fox] = [await service.login('owl'), await service.login('fox')];
  await owl.post('api/groups', { json: { name: 'Colleagues' } });
  const { token } = (await fox.post('api/authn/login')).json;
  await fox.post('api/authn/logout');
  await service.restart();
  t.match((await owl.get('api/groups')).text, 'Colleagues');
  t.equal((await bearer(service, token).get('rest/user')).status, 401);
});

t.test('rule 8: access that has ended has ended, also for a search that is under way', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { onSearch: () => held });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] });
  const owl = await service.login('owl');
  await owl.startSearch([endpoint.id('auth'), endpoint.id('named')]);
  await until(() => endpoint.searches.length === 1);
  await owl.post('api/authn/logout');
  await until(() => service.parts.engine.pending() === 0);
  held.open();
  t.equal(endpoint.searches.length, 1);
});

t.test('rule 8: a token is signed only after its login is confirmed', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { onSearch: () => held });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] });
  // The periodic check would end the search before its second request leaves the queue.
  t.capture(service.parts.engine, 'checkCredentials');
  const owl = await service.login('owl');
  await owl.startSearch([endpoint.id('auth'), endpoint.id('named')]);
  await until(() => endpoint.searches.length === 1);
  await owl.post('api/authn/logout');
  await setTimeout(1000); // A confirmation is reused for less than a second.
  held.open();
  await until(() => service.parts.engine.pending() === 0);
  t.equal(endpoint.searches.length, 1);
});

t.test('rule 9: no answer looks complete when it is not', async (t) => {
  const [endpoint, broken] = [await startEndpoint(t), await startEndpoint(t, { onSearch: () => 'Oops' })];
  const client = (await startService(t, { endpoints: [endpoint, broken] })).client();
  const resource = [endpoint.id('open'), endpoint.id('auth'), broken.id('open')];
  const { id } = await client.search(resource);
  const form = { query: 'word', resource, format: 'jsonl' };
  const replies = [
    await client.post('api/hits', { form }),
    await client.post('api/counts', { form }),
    await client.get(`search/${id}/download?format=jsonl`),
    await client.post(`search/${id}/all-hits`, { form: { format: 'jsonl' } }),
  ];
  for (const { text } of replies) {
    const rows = text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    t.same(rows.flatMap((row) => (row.problem ? row.resource : [])).sort(), resource.slice(1).sort());
  }
});

t.test('rule 9: a table names a capped resource, and the locked part of a chosen one', async (t) => {
  const endpoint = await startEndpoint(t, {
    resources: [{ pid: 'open', children: [{ pid: 'auth', restriction: 'authOnly' }] }],
  });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxHitsPerResource: 2 }] });
  const { text } = await service.client().get('api/hits?query=word&resource=open');
  t.match(text, /#open,.*at most 2 hits/);
  t.match(text, /#auth,.*Log in/);
});
