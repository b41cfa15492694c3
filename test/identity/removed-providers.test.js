import t from 'tap';
import { startServer } from '../support/endpoint.js';
import { aggregate, entity, federation, inHours, sign } from '../support/metadata.js';
import { identityProvider, principal, startService } from '../support/service.js';

const [a, b] = await Promise.all(['a', 'b'].map((name) => identityProvider(name)));
const expired = (provider) => entity(provider).replace('entityID', `validUntil="${inHours(-1)}" $&`);

/** A service on one signed feed. `publish` serves a body, or a status, and has the service take it up. */
async function withFeed(t, kind = 'url') {
  let answer =
    kind === 'url'
      ? () => sign(aggregate([entity(a), entity(b)]))
      : (url) => sign(aggregate([entity(url.includes('a.example') ? a : b)]));
  const feed = await startServer(t, ({ url }, response) => {
    const body = answer(url);
    return typeof body === 'number' ? void response.writeHead(body).end() : body;
  });
  const service = await startService(t, {
    files: { 'federation.pem': federation.cert },
    administrators: ['owl@a.example'],
    login: {
      refreshMinutes: 0.2,
      saml: { metadata: [{ [kind]: feed.origin, certificate: 'federation.pem' }] },
    },
  });
  service.publish = async (body) => {
    await service.parts.scopeStore.synchronise();
    answer = typeof body === 'function' ? body : () => body;
    await service.parts.federation.refresh();
    service.advance(0.21);
    await service.parts.federation.refresh();
    await service.parts.removedProviders.check();
    return service.parts.federation.status()[0];
  };
  return service;
}

const statuses = (...clients) =>
  Promise.all(clients.map(async (client) => (await client.get('api/groups')).status));

t.test(
  'the users of a provider that has left lose their access for good, but never because a feed failed',
  async (t) => {
    const service = await withFeed(t);
    const [owl, fox] = [
      await service.login('owl'),
      await service.login(principal('fox', 'b.example'), { provider: b }),
    ];
    const script = await owl.script(['read']);
    const without = aggregate([entity(b)]);
    for (const body of [
      500,
      404,
      'not XML',
      without,
      sign(aggregate([])),
      sign(aggregate([entity(b)], -1)),
      sign(aggregate([entity(b)], 12)),
      sign(aggregate([expired(a), entity(b)])),
    ]) {
      await service.publish(body);
      t.same(await statuses(owl, script), [200, 200], String(body).slice(0, 20));
    }
    await service.publish(sign(aggregate([entity(b)])));
    t.same(await statuses(owl, script, fox), [401, 401, 200]);
    t.match(
      service.log.find(({ audit }) => audit === 'provider-left'),
      { provider: a.entityID, accounts: 1 },
    );
    await service.publish(sign(aggregate([entity(a), entity(b)])));
    t.same(await statuses(owl, script, await service.login('owl')), [401, 401, 200]);
  },
);

t.test('a node with older metadata leaves alone who logged in since', async (t) => {
  const service = await withFeed(t);
  service.advance(0.1);
  const user = {
    account: 'n'.repeat(43),
    provider: 'urn:new',
    userID: 'new@new.example',
    attributes: {},
    dropped: [],
  };
  await service.parts.sessions.start(user);
  service.advance(2);
  await service.parts.removedProviders.check();
  t.ok((await service.parts.accounts.find(user.account)).salt);
});

t.test('with MDQ, a provider has left when the service no longer knows it', async (t) => {
  const service = await withFeed(t, 'mdq');
  const script = await (await service.login('owl')).script(['read']);
  await service.publish(500);
  t.same(await statuses(script), [200]);
  await service.publish(404);
  t.same(await statuses(script), [401]);
});

t.test('a scope stays protected when its provider expires or leaves, across a restart too', async (t) => {
  const service = await withFeed(t);
  const userID = async () =>
    (await (await service.login({ mail: ['owl@a.example'] }, { provider: b })).user()).userID;
  await service.publish(sign(aggregate([expired(a), entity(b)])));
  t.equal(await userID(), null);
  await service.publish(sign(aggregate([entity(b)])));
  await service.restart();
  t.equal(await userID(), null);
});

t.test('an older signed feed does not replace the one in use', async (t) => {
  const service = await withFeed(t);
  const older = { providers: 2, problem: 'older than the copy in use: its validUntil' };
  t.match(await service.publish(sign(aggregate([entity(b)], 23))), older);
  await service.restart();
  t.match(service.parts.federation.status()[0], older, 'nor after a restart');

  const made = (hoursAgo, hours, providers) =>
    sign(
      aggregate(
        [
          `<Extensions><PublicationInfo xmlns="urn:oasis:names:tc:SAML:metadata:rpi" publisher="p" creationInstant="${inHours(-hoursAgo)}"/></Extensions>`,
          ...providers.map(entity),
        ],
        hours,
      ),
    );
  await service.publish(made(2, 48, [a, b]));
  t.match(await service.publish(made(3, 72, [b])), { providers: 2, problem: 'its creationInstant' });
  t.match(
    await service.publish(made(1, 24, [b])),
    { providers: 1, problem: undefined },
    'a federation may shorten its validity',
  );
});

t.test('a feed without validUntil is warned of', async (t) => {
  const service = await withFeed(t);
  await service.publish(sign(aggregate([entity(a)]).replace(/validUntil="[^"]*"/, '')));
  t.match(
    service.log.find(({ msg }) => msg === 'metadata has no validUntil'),
    { level: 40 },
  );
  t.match((await service.client().get('status')).text, 'It has no validUntil');
});
