import fc from 'fast-check';
import t from 'tap';
import { loginResponse } from '#src/demo/saml.js';
import { HttpError, UpstreamError } from '#src/errors.js';
import { releasedValues } from '#src/identity/saml/assertion.js';
import { parseResponse } from '#src/identity/saml/bounded-xml.js';
import { userFrom } from '#src/identity/user-id.js';
import { parseParameters } from '#src/routes/plugins/bodies.js';
import { recordText } from '#src/views/rest/record.js';
import { readPage } from '#src/search/fetching/page.js';
import { readExplainReply } from '#src/sru/explain-reply.js';
import { child } from '#src/xml/read.js';
import { SEEDED } from './support/basics.js';
import {
  diagnostic,
  explain,
  hitsView,
  record,
  records,
  sessionValue,
  startEndpoint,
} from './support/endpoint.js';
import { CENTRE, PORTAL } from './support/oauth.js';
import { startService } from './support/service.js';

const ODD = [
  '',
  'e',
  '\0',
  '\x01',
  '\ud800',
  '😀',
  '\u2028',
  '&',
  '<',
  '"',
  '%',
  '-1',
  '1e999',
  'NaN',
  '__proto__',
  'constructor',
  '../',
  ' ',
];

/** A sound document in which elements and values are repeated, and odd texts put in. */
function mutationsOf(document) {
  const stretches = [
    ...document.matchAll(/<([\w:]+)(?:[^>]*\/>|[^>]*>(?=([^]*?<\/\1>)))|(?<==")[^"]+|(?<=>)[^<]+/g),
  ].map(({ 0: start, 2: rest = '' }) => start + rest);
  const repeat = fc.tuple(fc.constantFrom(...stretches), fc.constantFrom(0, 2, 30, 300)).map(
    ([stretch, count]) =>
      (text) =>
        text.replace(stretch, () => stretch.repeat(count)),
  );
  const replace = fc.tuple(fc.constantFrom(...stretches), fc.constantFrom(...ODD)).map(
    ([stretch, odd]) =>
      (text) =>
        text.replace(stretch, () => odd),
  );
  return fc
    .array(fc.oneof({ arbitrary: repeat, weight: 3 }, replace), { minLength: 1, maxLength: 4 })
    .map((changes) => changes.reduce((text, change) => change(text), document));
}

/** `read` gives all that is made of a document, as text. It must refuse with `Refused`, or stay in proportion. */
function fuzz(t, document, Refused, read) {
  const outcomes = new Set();
  fc.assert(
    fc.property(mutationsOf(document), (input) => {
      try {
        const { length } = read(input);
        outcomes.add('read');
        return length <= 150_000 + 50 * input.length;
      } catch (error) {
        outcomes.add('refused');
        if (!(error instanceof Refused)) throw error;
      }
    }),
    { ...SEEDED, numRuns: 500 },
  );
  t.same([...outcomes].sort(), ['read', 'refused']);
}

const replyOf = (text) => ({ status: 200, headers: {}, body: Buffer.from(text) });

t.test('a search reply is refused or stays in proportion', async (t) => {
  const advanced = `<f:DataView type="application/x-clarin-fcs-adv+xml"><Advanced><Segments unit="item"><Segment id="a" start="1" end="2"/></Segments><Layers><Layer id="word"><Span ref="a" highlight="h">w</Span></Layer></Layers></Advanced></f:DataView>`;
  const lex = `<f:DataView type="application/x-clarin-fcs-lex+xml"><Entry xml:lang="de"><Field type="lemma"><Value idRefs="a b">w</Value></Field></Entry></f:DataView>`;
  const document = records(
    [record(hitsView('a <h:Hit>b</h:Hit>') + advanced + lex, 'pid="toke" ref="https://toke/toke"')],
    1,
    diagnostic(1, 'toke') + sessionValue('toke'),
  );
  fuzz(t, document, UpstreamError, (text) => {
    const { page } = readPage(replyOf(text), { size: 10, tokens: [] });
    const texts = page.hits.flatMap((array) => JSON.parse(array)).map((hit) => recordText(hit, 'p'));
    return JSON.stringify([page.diagnostics, texts.map((json) => JSON.parse(json))]);
  });
});

t.test('so is a description', async (t) => {
  const document = explain([{ pid: 'a', views: 'h a ', restriction: 'authOnly', children: [{ pid: 'b' }] }]);
  fuzz(t, document, UpstreamError, (text) =>
    JSON.stringify(readExplainReply(replyOf(text), { endpointUrl: 'https://a/', max: 5000 })),
  );
});

t.test('so is a login response', async (t) => {
  const released = { eduPersonPrincipalName: ['a@a'], eduPersonTargetedID: ['t'], mail: ['m@b'] };
  const document = loginResponse(
    { entityID: 'urn:a' },
    { id: '_1', service: 'urn:s', acsUrl: 'urn:acs' },
    released,
  ).replace(/"_[\w-]{36}"|"\d{4}-[^"]*"|_[\w-]{36}/g, (found) => (found[0] === '"' ? '"x"' : 'x'));
  const scopes = { isOwn: (domain) => domain === 'a', isForeign: () => false };
  fuzz(t, document, HttpError, (text) => {
    const assertion = child(parseResponse(text), 'Assertion');
    const values = assertion ? releasedValues([assertion], []) : [];
    return JSON.stringify(
      userFrom({ provider: 'urn:a', service: 'urn:s', values }, scopes, Object.keys(released)),
    );
  });
});

t.test('no value in any field of any route is answered with a 5xx', async (t) => {
  const routes = [];
  const endpoint = await startEndpoint(t);
  const service = await startService(t, {
    endpoints: [endpoint],
    clients: [PORTAL],
    resourceServers: [CENTRE],
    administrators: ['owl@a.example'],
    weblicht: { url: 'https://weblicht.example/?input=' },
    prepare: (app) => app.addHook('onRoute', (route) => routes.push(route)),
  });
  const owl = await service.login('owl');
  const { token } = await owl.script(['search', 'read', 'write']);
  const { id: searchId } = await owl.search(endpoint.ids);
  const sound = {
    searchId,
    query: 'word',
    name: 'n',
    scopes: ['search'],
    resourceIds: endpoint.ids,
    resourceId: endpoint.ids[0],
    userID: 'fox@a.example',
    server: '@saved',
    resource: 'r',
    group: 'g',
    position: 0,
    grant_type: 'refresh_token',
    token,
    code: 'c',
    SAMLResponse: 'x',
    owner: 'o',
    operation: 'read',
    decision: 'allow',
    access_token: token,
  };
  const idFor = (url) => (url.includes('/search/') ? searchId : 'x');
  const values = [...ODD.slice(2, 7), '__proto__', '😀'.repeat(700), 1e308, -1, ['a', 'b'], { a: 1 }, null];
  const encoded = (value) => encodeURIComponent(String(value).toWellFormed());
  const failures = [];
  let sent = 0;

  for (const { method, url, schema = {} } of routes.filter(
    ({ method, url }) => method !== 'HEAD' && !/logout|account(\/delete)?$/.test(url),
  )) {
    const namesIn = (part) =>
      Object.keys(
        schema[part]?.properties ?? (schema[part] ? { query: 1, 'x-fcs-context': 1, startRecord: 1 } : {}),
      );
    const fields = ['params', 'querystring', 'body'].flatMap((part) =>
      namesIn(part).map((name) => [part, name]),
    );
    const isCentre = /^\/(pdp|oauth2\/(intro|v1))/.test(url);
    const party = isCentre ? CENTRE : url.startsWith('/oauth2') && PORTAL;
    const headers = party
      ? { authorization: `Basic ${btoa(`${party.id}:${party.secret}`)}`, 'x-requested-for': token }
      : {};
    for (const [[part, name], value] of fields.flatMap((field) => values.map((value) => [field, value]))) {
      const of = (wanted) =>
        Object.fromEntries(
          namesIn(wanted)
            .map((key) => [key, wanted === part && key === name ? value : sound[key]])
            .filter(([, given]) => given !== undefined),
        );
      const path = url.slice(1).replace(/:(\w+)/g, (_, key) => encoded(of('params')[key] ?? idFor(url)));
      const query = Object.entries(of('querystring'))
        .map(([key, given]) => `${key}=${encoded(given)}`)
        .join('&');
      const { status } = await owl.send([method].flat()[0], `${path}?${query}`, {
        headers,
        json: schema.body && of('body'),
      });
      sent++;
      if (status >= 500) failures.push([method, url, name, JSON.stringify(value).slice(0, 20), status]);
    }
  }
  t.same([failures, sent > 1000], [[], true]);
});

t.test('a form reads as it does in URLSearchParams', async (t) => {
  const piece = fc.constantFrom(
    'a',
    'b',
    '=',
    '&',
    '+',
    '%',
    '%2',
    '%41',
    '%c3',
    '%A4',
    '%2B',
    '%26',
    '%zz',
    '%F0%9F%98%80',
    '%00',
  );
  const details = fc.check(
    fc.property(fc.array(piece, { maxLength: 20 }), (pieces) => {
      const form = pieces.join('');
      const theirs = new URLSearchParams(form);
      const ours = Object.entries(parseParameters(form)).flatMap(([name, values]) =>
        [values].flat().map((value) => `${name}=${value}`),
      );
      return (
        ours.sort().join() ===
        [...theirs]
          .filter(([, value]) => value)
          .map((pair) => pair.join('='))
          .sort()
          .join()
      );
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  t.equal(details.counterexample, null);
});
