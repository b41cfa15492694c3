import fc from 'fast-check';
import t from 'tap';
import { readEnvelope } from '#src/sru/envelope.js';
import { readExplainReply } from '#src/sru/explain-reply.js';
import { withDescendants } from '#src/sru/model.js';
import { SEEDED, until } from '../support/basics.js';
import { resolve, flat, startCorpusEndpoint, TREE, withoutRestrictions } from '../support/corpus-endpoint.js';
import {
  diagnostic,
  envelope,
  gate,
  hitsView,
  oneHit,
  record,
  records,
  sessionValue,
} from '../support/endpoint.js';
import { ISSUER, publicKeyFile, RULES, startGuard, tokenFor } from '../support/guard.js';

const OWL = { sub: 'owl@a.example' };
const startUpstream = (t, more) =>
  startCorpusEndpoint(t, { resources: withoutRestrictions(TREE), tls: false, ...more });
const replyOf = async (response) => ({
  status: response.status,
  headers: {},
  body: Buffer.from(await response.arrayBuffer()),
});

async function described(guard) {
  const reply = await replyOf(await guard.send('x-fcs-endpoint-description=true'));
  const { description } = readExplainReply(reply, { endpointUrl: guard.url, max: 1000 });
  const pairs = withDescendants(description.resources).map(({ pid, restriction }) => [pid, restriction]);
  return { ...description, restrictions: Object.fromEntries(pairs) };
}

t.test('each caller gets what they may search, and is told what was left out', async (t) => {
  const upstream = await startUpstream(t);
  const guard = await startGuard(t, upstream);
  const cases = [
    ['open', undefined, 'open'],
    ['open', 'not-a-token', 'open'],
    ['letters', undefined, '1/3'],
    ['letters', {}, '1/3'],
    ['letters', { sub: ' ' }, '1/3'],
    ['letters', { sub: 'fox@a.example' }, '1/68'],
    ['letters', { sub: 'Owl@A.example' }, 'letters'],
    ['letters', { ...OWL, aud: 'https://other.example/' }, '1/3'],
    ['letters', { ...OWL, iss: 'https://other.example/' }, '1/3'],
    ['letters', { ...OWL, exp: undefined }, '1/3'],
    ['letters', await tokenFor(guard.url, OWL, 'tls'), '1/3'],
    ['open,letters', undefined, '1/3'],
    ['open, letters', OWL, 'open letters'],
    ['mixed', undefined, 'mixed-open 1/59'],
    ['mixed', {}, 'mixed mixed-open mixed-secret'],
    ['news', undefined, '1/3'],
    ['news', {}, 'sample 1/59'],
    ['news', OWL, 'news sample drafts'],
    [undefined, undefined, 'open sample mixed-open 1/59'],
    ['', undefined, 'open sample mixed-open 1/59'],
    [
      undefined,
      OWL,
      flat(TREE)
        .map(({ pid }) => pid)
        .join(' '),
    ],
    ['LETTERS', undefined, '1'],
    ['open,unknown', undefined, 'open 1'],
    ['open&x-fcs-context=letters', undefined, '1/6'],
    ['open&X-FCS-Context=letters', undefined, '1/8'],
    ['&x-cmd-context=letters', undefined, '1/3'],
    ['open&scanClause=text', undefined, '1/4'],
  ];
  for (const [context, claims, expected] of cases)
    t.equal(
      await guard.search(context, claims),
      expected,
      `${context} with ${JSON.stringify(claims)?.slice(0, 80)}`,
    );

  const token = await tokenFor(guard.url, OWL);
  t.same([await guard.search('letters', token), await guard.search('letters', token)], ['letters', '1/3']);
  t.match(await (await guard.send('query=cql.resultSetId%3D7')).text(), 'diagnostic/1/50');
  t.same(
    upstream.requests.filter(({ headers }) => headers.authentication),
    [],
    'no token goes upstream',
  );
  for (const [asked, version] of [
    ['operation=searchRetrieve&version=1.2&', '1.2'],
    ['', '2.0'],
  ])
    t.match(readEnvelope(await replyOf(await guard.send(`${asked}query=a&x-fcs-context=news`))), {
      version,
      diagnostics: [{ uri: 'info:srw/diagnostic/1/3', details: 'needs a login' }],
    });
});

t.test('no parameter, encoding or method leads to restricted text', async (t) => {
  const upstream = await startUpstream(t);
  const guard = await startGuard(t, upstream);
  const pid = fc.constantFrom(...flat(TREE).map(({ pid }) => pid), 'LETTERS', 'nothing', '');
  const separator = fc.constantFrom(',', ', ', ' ', ';', '&x-fcs-context=', '%2C', '\0', '\n', '#');
  const context = fc
    .tuple(fc.array(pid, { maxLength: 3 }), separator)
    .map(([pids, between]) => pids.join(between));
  const name = fc.constantFrom(
    'x-fcs-context',
    'x-fcs-context',
    'x-fcs-context',
    'x-cmd-context',
    'X-FCS-CONTEXT',
    'x-fcs-context[]',
    'x-other',
    'x-fcs-dataviews',
  );
  const others = {
    operation: ['searchRetrieve', 'scan', 'explain'],
    version: ['1.2', '2.0'],
    queryType: ['fcs', 'lex'],
    scanClause: ['text'],
    recordSchema: ['fcs'],
    query: ['text&x-fcs-context=letters'],
  };
  const other = fc.constantFrom(
    ...Object.entries(others).flatMap(([key, values]) => values.map((value) => [key, value])),
  );
  const everyByte = (text) =>
    [...Buffer.from(text)].map((byte) => `%${byte.toString(16).padStart(2, '0')}`).join('');
  const encodings = [
    encodeURIComponent,
    everyByte,
    encodeURI,
    (text) => encodeURIComponent(encodeURIComponent(text)),
  ];
  const parameter = fc.record({
    pair: fc.oneof({ weight: 3, arbitrary: fc.tuple(name, context) }, other),
    encode: fc.constantFrom(...encodings),
    inBody: fc.boolean(),
  });
  const request = fc.record({
    parameters: fc.array(parameter, { maxLength: 3 }),
    method: fc.constantFrom('GET', 'GET', 'POST', 'POST', 'PUT'),
    type: fc.constantFrom(
      'application/x-www-form-urlencoded',
      'application/x-www-form-urlencoded; charset=utf-16',
      'text/xml',
    ),
    isLoggedIn: fc.boolean(),
  });
  let withText = 0;
  await fc.assert(
    fc.asyncProperty(request, async ({ parameters, method, type, isLoggedIn }) => {
      const form = (inBody) =>
        parameters
          .filter((one) => (one.inBody && method !== 'GET') === inBody)
          .map(({ pair, encode }) => pair.map(encode).join('='))
          .join('&');
      const headers = {
        'content-type': type,
        ...(isLoggedIn && { authentication: `Bearer ${await tokenFor(guard.url)}` }),
      };
      const text = await (
        await guard.send(`query=text&${form(false)}`, {
          method,
          headers,
          body: method === 'GET' ? undefined : form(true),
        })
      ).text();
      if (text.includes('text of open ')) withText++;
      return !(isLoggedIn ? /text of (letters|drafts) / : /text of (letters|drafts|news|mixed-secret) /).test(
        text,
      );
    }),
    { ...SEEDED, numRuns: 1000 },
  );
  t.ok(withText > 200, `${withText} requests got open text`);
});

t.test('the description announces each restriction, also on parts and by default', async (t) => {
  const resources = [
    ...withoutRestrictions(TREE),
    { pid: 'own', restriction: 'authOnly' },
    { pid: 'odd', restriction: 'members' },
  ];
  const upstream = await startUpstream(t, { resources });
  const guard = await startGuard(t, upstream, { resources: [RULES[0], RULES[4]] });
  const { capabilities, restrictions, notes } = await described(guard);
  t.same([capabilities.at(-1), notes], ['authenticated-search', []]);
  t.same(restrictions, {
    open: 'none',
    news: 'authOnly',
    sample: 'authOnly',
    drafts: 'authOnly',
    letters: 'none',
    mixed: 'none',
    'mixed-open': 'none',
    'mixed-secret': 'authOnly',
    own: 'authOnly',
    odd: 'personalIdentifier',
  });
  t.same(
    [await guard.search('sample'), await guard.search('own'), await guard.search('odd', OWL)],
    ['1/3', '1/3', '1/68'],
  );

  const closed = await startGuard(t, upstream, {
    default: 'authOnly',
    resources: [{ pid: 'mixed', restriction: 'none' }],
  });
  t.match((await described(closed)).restrictions, {
    open: 'authOnly',
    drafts: 'authOnly',
    'mixed-open': 'none',
  });
  t.equal(await closed.search(), 'mixed mixed-open mixed-secret 1/59');
});

t.test('a pid that is listed twice, or holds a comma, opens nothing', async (t) => {
  const resources = [
    { pid: 'shelf', children: [{ pid: 'part' }, { pid: 'free' }, { pid: 'shelf' }] },
    { pid: 'news', children: [{ pid: 'part' }] },
    { pid: 'free,news' },
  ];
  const guard = await startGuard(t, await startUpstream(t, { resources }), { resources: [RULES[0]] });
  t.same(
    [
      await guard.search('shelf'),
      await guard.search('part'),
      await guard.search('free,news'),
      await guard.search(),
    ],
    ['free 1/59', '1/3', '1/6', 'free 1/59'],
  );
});

t.test('a pid that the upstream lacks stops the start, and a renamed one stays closed', async (t) => {
  const upstream = await startUpstream(t);
  await t.rejects(
    startGuard(t, upstream, { resources: [{ pid: 'leters', restriction: 'authOnly' }] }),
    /does not list these pids: leters \(did you mean letters/,
  );
  const guard = await startGuard(t, upstream);
  upstream.resources = [...upstream.resources, { pid: 'new' }];
  await guard.refresh();
  t.same([(await described(guard)).restrictions.new, await guard.search('new')], ['none', 'new']);
  upstream.resources = upstream.resources.map((resource) =>
    resource.pid === 'letters' ? { pid: 'post' } : resource,
  );
  await guard.refresh();
  t.same([await guard.search('post'), await guard.search('new')], ['1/3', 'new']);
  t.match(
    guard.log.find(({ missing }) => missing),
    { missing: ['letters'] },
  );
  upstream.close();
  await t.rejects(startGuard(t, upstream), /cannot be guarded.*connection refused/);
  const down = await guard.send('query=a&x-fcs-context=open');
  t.match([down.status, await down.text()], [502, /diagnostic\/1\/2<.*cannot be reached\.</]);
});

t.test('no part opens when its restricted parent is renamed, or it leaves the description', async (t) => {
  const tree = (parent, secret) => [
    { pid: parent, children: [{ pid: 'letters-1900' }] },
    { pid: 'mixed', children: [{ pid: 'mixed-open' }, ...secret] },
  ];
  const indexed = tree('letters', [{ pid: 'mixed-secret' }]);
  const upstream = await startCorpusEndpoint(t, {
    resources: indexed,
    tls: false,
    choose: ({ pairs }) => resolve(indexed, pairs),
  });
  const guard = await startGuard(t, upstream, {
    resources: ['letters', 'mixed-secret'].map((pid) => ({ pid, restriction: 'authOnly' })),
  });
  upstream.resources = tree('post', []);
  await guard.refresh();
  t.equal(await guard.search('letters-1900'), '1/3');
  for (const context of ['mixed', undefined])
    t.match(await guard.search(context), /^(?!.*(secret|letters)).*mixed-open/);
});

t.test('a second context in the query is refused, however often it is encoded', async (t) => {
  const guard = await startGuard(t, await startUpstream(t));
  for (const name of ['x-fcs-context', 'x-fcs-%63ontext', 'x%252Dcmd-context%zz']) {
    const reply = await guard.send(`x-fcs-context=open&query=${encodeURIComponent(`a&${name}=letters`)}`);
    t.match(await reply.text(), 'diagnostic/1/6<', name);
  }
});

t.test("admission by list or permission, and the Java aggregator's tokens", async (t) => {
  const java = 'https://java.example.org';
  const guard = await startGuard(t, await startUpstream(t), {
    aggregators: [
      { issuer: ISSUER, publicKey: await publicKeyFile() },
      { issuer: java, publicKey: await publicKeyFile('tls'), allowMissingExpiry: true },
    ],
    resources: [
      { ...RULES[3], permissions: ['a', 'b'] },
      { pid: 'open', restriction: 'personalIdentifier', admit: [] },
    ],
  });
  const fox = (...permissions) => guard.search('letters', { sub: 'fox@a.example', permissions });
  t.same([await fox('a'), await fox('b', 'a'), await guard.search('open', OWL)], ['1/68', 'letters', '1/68']);
  const fromJava = async (age, key = 'tls') =>
    guard.search(
      'letters',
      await tokenFor(
        guard.url,
        { ...OWL, iss: java, exp: undefined, iat: Math.floor(Date.now() / 1000) - age },
        key,
      ),
    );
  t.same(
    [await fromJava(0), await fromJava(90), await fromJava(-900), await fromJava(0, 'signing')],
    ['letters', '1/3', '1/3', '1/3'],
  );
});

t.test('there is one audit line for each restricted request, without token or query', async (t) => {
  const guard = await startGuard(t, await startUpstream(t));
  await guard.search('open');
  await guard.search('letters', OWL);
  await guard.search('letters', { sub: 'fox@a.example\n' });
  await guard.search('mixed');
  t.match(guard.log, {
    length: 3,
    0: { audit: true, outcome: 'allowed', issuer: ISSUER, userID: OWL.sub, granted: ['letters'] },
    1: { outcome: 'refused', denied: ['letters'], diagnostic: /68$/ },
    2: { outcome: 'partial', userID: undefined, denied: ['mixed-secret'] },
  });
  t.notMatch(JSON.stringify(guard.log), /eyJ|text/);
});

t.test(
  "a reply that breaks off or is no search reply is a failure, and none of the upstream's headers pass",
  async (t) => {
    let choose = ({ reached }) => reached;
    const upstream = await startUpstream(t, { choose: (request) => choose(request) });
    const guard = await startGuard(t, upstream);
    choose = ({ response, reached }) => (response.setHeader('set-cookie', 'a=b'), reached);
    const { headers } = await guard.send('query=a&x-fcs-context=open');
    t.same([headers.get('set-cookie'), headers.get('cache-control')], [null, 'no-store']);
    choose = ({ response }) => void response.write(' '.repeat(1_000_000), () => response.destroy());
    for (const context of ['open', 'mixed'])
      t.equal((await guard.send(`query=a&x-fcs-context=${context}`)).status, 502);

    const [asked, leave] = [gate(), new AbortController()];
    choose = ({ response }) => void response.write('<', asked.open);
    const left = guard.send('query=a&x-fcs-context=open', { signal: leave.signal });
    await asked;
    leave.abort();
    await t.rejects(left);
    await until(() => upstream.requests.at(-1).socket.destroyed);
    choose = ({ response }) => void response.writeHead(302, { location: '/inside' }).end();
    t.equal(await guard.search('open'), '1/2');
    choose = () => '<html>Results</html>';
    t.equal(await guard.search('mixed'), '1/2');
  },
);

t.test('what was left out is said in every shape of reply', async (t) => {
  let reply;
  const guard = await startGuard(t, await startUpstream(t, { choose: ({ reached }) => reply ?? reached }));
  const shapes = [
    [oneHit('é'), 'version numberOfRecords records diagnostics', 1],
    [
      oneHit('é', `<s:diagnostics>${diagnostic(1)}</s:diagnostics>`),
      'version numberOfRecords records diagnostics',
      2,
    ],
    [
      oneHit('é', `<s:diagnostics/>${sessionValue('x')}`),
      'version numberOfRecords records diagnostics extraResponseData',
      1,
    ],
    [
      records(Array(5000).fill(record(hitsView('é'))))
        .replace(/(<\/?)s:/g, '$1')
        .replace('xmlns:s', 'xmlns'),
      'version numberOfRecords records diagnostics',
      1,
    ],
    [
      envelope('searchRetrieveResponse', '<s:numberOfRecords>0</s:numberOfRecords>', '1.2'),
      'version numberOfRecords diagnostics',
      1,
    ],
  ];
  for (const [sent, order, count] of shapes) {
    reply = sent;
    const { root, diagnostics, remarks } = readEnvelope(
      await replyOf(await guard.send('query=a&x-fcs-context=mixed')),
    );
    t.same(
      [root.children.map(({ name }) => name).join(' '), diagnostics.length, remarks],
      [order, count, []],
    );
    t.match(diagnostics.at(-1).details, /Not searched: mixed-secret\. .* Of mixed, only the other parts/);
  }
});

t.test('what was left out is said in UTF-16 too', async (t) => {
  let bytes;
  const choose = ({ response, reached }) => {
    if (!bytes) return reached;
    // An odd number of bytes in the first chunk splits a character.
    response.writeHead(200, { 'content-type': 'text/xml' }).write(bytes.subarray(0, 1));
    response.end(bytes.subarray(1));
  };
  const guard = await startGuard(t, await startUpstream(t, { choose }));
  for (const count of [1, 5000]) {
    const text = records(Array(count).fill(record(hitsView('é𝄞'))));
    const little = [`\ufeff${text}`, text].map((each) => Buffer.from(each, 'utf16le'));
    for (bytes of [...little, ...little.map((each) => Buffer.from(each).swap16())]) {
      const reply = await replyOf(await guard.send('query=a&x-fcs-context=mixed'));
      t.match(readEnvelope(reply).diagnostics, [{ details: /Not searched: mixed-secret/ }]);
      t.equal(reply.body.toString().split('é𝄞').length, count + 1, 'the records are all there');
    }
  }
});

t.test('a long context goes by GET, and by POST only if the upstream refuses that', async (t) => {
  for (const [count, method] of [
    [120, 'GET'],
    [600, 'POST'],
  ]) {
    const handles = Array.from({ length: count }, (_, index) => ({
      pid: `http://hdl.example/11022/0000-0000-${index}`,
      lines: 0,
    }));
    const large = await startCorpusEndpoint(t, {
      resources: [...withoutRestrictions(TREE), ...handles],
      tls: false,
    });
    t.equal(await (await startGuard(t, large)).search(undefined), 'open sample mixed-open 1/59');
    t.equal(large.requests.at(-1).method, method);
  }
});

t.test('a licensed resource is admitted only by the claim, which also covers its parts', async (t) => {
  const guard = await startGuard(t, await startUpstream(t), {
    resources: [
      { pid: 'news', restriction: 'authOnly', licensed: true },
      { pid: 'letters', restriction: 'personalIdentifier', licensed: true, admit: [OWL.sub] },
    ],
  });
  for (const [context, claims, expected] of [
    ['news', {}, '1/68'],
    ['news', { licences: ['letters'] }, '1/68'],
    ['news', { licences: 'news' }, '1/68'],
    ['news', { licences: ['sample'] }, '1/68'],
    ['news', { licences: ['news'] }, 'news sample drafts'],
    ['sample', { licences: ['sample'] }, 'sample'],
    ['letters', OWL, '1/68'],
    ['letters', { sub: 'fox@a.example', licences: ['letters'] }, '1/68'],
    ['letters', { ...OWL, licences: ['letters'] }, 'letters'],
  ])
    t.equal(await guard.search(context, claims), expected, JSON.stringify([context, claims]));
});
