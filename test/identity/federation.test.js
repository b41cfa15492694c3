import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { providerMetadata } from '#src/demo/saml.js';
import { readMetadata } from '#src/identity/federation/read-metadata.js';
import { temporaryFolder } from '../support/basics.js';
import { startServer } from '../support/endpoint.js';
import { aggregate, entity, federation, inHours, sign } from '../support/metadata.js';
import { identityProvider, startService } from '../support/service.js';

const [a, b] = await Promise.all([identityProvider('a'), identityProvider('b')]);

const withSources = (t, metadata, more) =>
  startService(t, { files: { 'federation.pem': federation.cert }, login: { saml: { metadata, ...more } } });
const knows = async (service, { entityID }) =>
  (await service.client().get(`login?entityID=${entityID}`)).status === 302;

t.test(
  'a feed is refreshed conditionally, and its last good copy outlasts trouble and restarts',
  async (t) => {
    let served = sign(aggregate([entity(a)]));
    const feed = await startServer(t, ({ headers }, response) => {
      const etag = `"${served.length}"`;
      response.writeHead(headers['if-none-match'] === etag ? 304 : 200, { etag }).end(served);
    });
    const service = await withSources(t, [{ url: `${feed.origin}/idps.xml`, certificate: 'federation.pem' }]);
    const refresh = async (minutes = 61) => {
      await service.parts.federation.refresh();
      service.advance(minutes);
      await service.parts.federation.refresh();
      return service.parts.federation.status()[0];
    };
    t.same([await knows(service, a), await knows(service, b)], [true, false]);
    t.match([await refresh(), feed.requests[1].headers], [{ problem: undefined }, { 'if-none-match': /\d/ }]);
    served = sign(aggregate([entity(a), entity(b)]));
    t.equal((await refresh()).providers, 2);

    const other = aggregate([entity(b)]);
    const bad = {
      'changed after it was signed': sign(other).replace('b.example</Scope>', 'a.example </Scope>'),
      'not made with the configured certificate': sign(other, { key: a.key }),
      'has no signature': other,
      'does not cover the root': sign(other.replace('<EntityDescriptor', '$& ID="inner"'), { xpath: '/*/*' }),
      'sha1, which is not allowed': sign(other, { hash: 'http://www.w3.org/2000/09/xmldsig#sha1' }),
      'has a DTD': `<!DOCTYPE x>${sign(other)}`,
      expired: sign(aggregate([entity(b)], -1)),
      'not well-formed': other.slice(0, 500),
      'holds no usable identity provider': sign(aggregate([])),
    };
    for (const [problem, body] of Object.entries(bad)) {
      served = body;
      t.match(await refresh(), { usable: true, providers: 2, problem }, problem);
    }
    feed.close();
    await service.restart();
    t.ok(await knows(service, a), 'after a restart with the feed away');
    t.match((await service.client().get('status')).text, /Using the last good copy.*cannot be reached/);
    t.match(
      service.log.findLast(({ msg }) => msg === 'metadata refused'),
      { level: 50, usable: true },
    );
    t.match(await refresh(24 * 60), { usable: false }, 'but not past validUntil');
    t.equal(await knows(service, a), false);
    t.match((await service.client().get('readyz')).json, { ready: false, waitingFor: ['login metadata'] });
  },
);

t.test('a bad entity spoils no feed, and one hidden in the signature is not read', async (t) => {
  const broken = [
    entity({ ...b, entityID: 'urn:no-key' }).replace(/<KeyDescriptor.*<\/KeyDescriptor>/, ''),
    entity({ ...b, entityID: 'urn:script', loginUrl: 'javascript:x' }),
    entity({ ...b, entityID: 'urn:old' }).replace('entityID', `validUntil="${inHours(-1)}" $&`),
  ];
  const feed = sign(aggregate([...broken, entity(a)])).replace(
    '</Signature>',
    `<Object>${entity(b)}</Object>$&`,
  );
  const service = await startService(t, {
    files: { 'feed.xml': feed, 'federation.pem': federation.cert },
    login: { saml: { metadata: [{ file: 'feed.xml', certificate: 'federation.pem' }] } },
  });
  t.match(service.parts.federation.status(), [
    { providers: 1, skipped: [/no signing certificate/, /HTTP-Redirect/, /expired/] },
  ]);
  t.match(
    (await service.client().get('login')).location,
    a.loginUrl,
    'with one provider a login goes straight there',
  );
});

t.test('a metadata file reads the same however it was saved', async (t) => {
  const file = join(temporaryFolder(), 'idp.xml');
  const read = async (bytes) => (
    writeFileSync(file, bytes),
    (await readMetadata({ file, now: 0 })).providers
  );
  const text = providerMetadata({ ...a, name: 'Université' });
  const clean = await read(text);
  t.match(clean, [{ names: { en: 'Université' }, support: 'help@a.example' }]);
  const variants = [
    `\ufeff\r\n${text.replaceAll('\n', '\r\n')}`,
    Buffer.from(`\ufeff${text}`, 'utf16le'),
    Buffer.from(text.replace('UTF-8', 'ISO-8859-1'), 'latin1'),
    text
      .replace('>a.example<', '> A.Example\n<')
      .replace(/MI[^<]*/, (base64) => base64.replace(/.{64}/g, '\n\t$&')),
  ];
  for (const bytes of variants) t.strictSame(await read(bytes), clean);
});

t.test('MDQ is asked for one provider at a time, beside other sources', async (t) => {
  const answers = {
    [b.entityID]: sign(entity(b).replace('entityID', 'ID="e" $&')),
    'urn:forged': entity({ ...b, entityID: 'urn:forged' }),
  };
  answers['urn:other'] = answers[b.entityID];
  const mdq = await startServer(
    t,
    ({ url }, response) =>
      answers[decodeURIComponent(url.replace('/entities/', ''))] ?? void response.writeHead(404).end(),
  );
  const service = await startService(t, {
    files: { 'providers.xml': entity(a), 'federation.pem': federation.cert },
    login: {
      saml: { metadata: [{ file: 'providers.xml' }, { mdq: mdq.origin, certificate: 'federation.pem' }] },
    },
  });
  await service.login('owl');
  t.equal(
    (await (await service.login({ eduPersonPrincipalName: ['fox@b.example'] }, { provider: b })).user())
      .userID,
    'fox@b.example',
  );
  t.equal(mdq.requests.length, 1, 'and the answer is kept');
  for (const entityID of ['urn:forged', 'urn:other', 'urn:none', '.', '..'])
    t.equal(await knows(service, { entityID }), false, entityID);
  t.equal(mdq.requests.length, 4, 'the list of all entities is never asked for');

  const withdrawn = { entityID: 'urn:withdrawn' };
  answers[withdrawn.entityID] = sign(entity({ ...b, ...withdrawn }).replace('entityID', 'ID="e" $&'));
  t.ok(await knows(service, withdrawn));
  delete answers[withdrawn.entityID];
  await service.restart();
  t.notOk(await knows(service, withdrawn));
  mdq.close();
  await service.restart();
  t.notOk(await knows(service, withdrawn), 'a withdrawn provider does not come back from the copy');
  t.ok(await knows(service, b), 'the last good answer serves while MDQ is away');
});

t.test('the chooser finds institutions by any name or domain, blind to accents and case', async (t) => {
  const named = (scope, name, more = '') =>
    entity({ ...a, entityID: `urn:${scope}`, scope, name }).replace('</UIInfo>', `${more}$&`);
  const hiding =
    '<Extensions><EntityAttributes xmlns="urn:oasis:names:tc:SAML:metadata:attribute"><Attribute xmlns="urn:oasis:names:tc:SAML:2.0:assertion" Name="http://macedir.org/entity-category"><AttributeValue>http://refeds.org/category/hide-from-discovery</AttributeValue></Attribute></EntityAttributes></Extensions>';
  const entities = [
    entity(a),
    named('north.example', 'Northern School', '<DisplayName xml:lang="no">Høgskolen på Øya</DisplayName>'),
    named('south.example', 'École du Sud'),
    named('secret.example', 'Hidden School').replace('<IDPSSO', `${hiding}$&`),
  ];
  const service = await startService(t, { files: { 'providers.xml': aggregate(entities) } });
  const user = await service.login('owl');
  const found = async (q) =>
    [...(await service.client().get(`login/choose?q=${q}`)).text.matchAll(/entityID=urn%3A(\w+)/g)].map(
      ([, name]) => name,
    );
  t.equal((await user.get('login?redirect=/saved')).location, '/login/choose?redirect=%2Fsaved');
  t.same(await Promise.all(['ECOLE', 'oya hogsk', 'me@south.example', 'school', 'zzz'].map(found)), [
    ['south'],
    ['north'],
    ['south'],
    ['north'],
    [],
  ]);
  t.ok(await knows(service, { entityID: 'urn:secret.example' }), 'a hidden provider can still log in');
  t.match((await user.get('login/choose')).text, /Your last choice.*University a/);
});

t.test('a discovery service is asked, and its answer taken', async (t) => {
  const service = await withSources(t, [{ file: 'providers.xml' }], {
    discoveryUrl: 'https://discovery.example/?feed=x',
  });
  const client = service.client();
  const { searchParams } = new URL((await client.get('login?redirect=/saved')).location);
  t.same([searchParams.get('feed'), searchParams.get('entityID')], ['x', `${service.url}saml/metadata`]);
  t.match((await client.get(`${searchParams.get('return')}&entityID=${b.entityID}`)).location, b.loginUrl);
  t.notMatch(searchParams.get('return'), 'saved', 'it does not learn where the user was going');
  t.equal(
    (await client.get(searchParams.get('return'))).location,
    '/login/choose?redirect=%2Fsaved',
    'no choice is no loop',
  );
});
