import t from 'tap';
import { providerMetadata, signElement } from '#src/demo/saml.js';
import { until } from '../support/basics.js';
import { startServer } from '../support/endpoint.js';
import { padded } from '../support/hostile.js';
import { encrypt, GCM } from '../support/saml.js';
import { identityProvider, principal, startService } from '../support/service.js';

const service = await startService(t);
const [a] = service.providers;
const OWL = principal('owl');
const groups = (count, length = 60) => ({
  isMemberOf: Array.from({ length: count }, (_, index) => `urn:example:group:${index}`.padEnd(length, 'x')),
});

t.test('a response with too many nodes is refused before a library sees it', async (t) => {
  const refused = {
    elements: [padded(8000), 'more than 2500 elements'],
    'ten times as many': [padded(80_000), 'more than 2500 elements'],
    comments: [padded(8000, '<!---->'), 'more than 2500 elements'],
    'processing instructions': [padded(8000, '<?a?>'), 'more than 2500 elements'],
    attributes: [
      padded(1, `<a${Array.from({ length: 13_000 }, (_, index) => ` a${index}=""`).join('')}/>`),
      'more than 12000',
    ],
    depth: [padded(1, '<a>'.repeat(40) + '</a>'.repeat(40)), 'more than 30 levels'],
  };
  for (const [name, [make, text]] of Object.entries(refused))
    t.match(await service.client().tryLogin(OWL, { make }), { status: 403, text }, name);

  const hidden = await service.client().tryLogin(OWL, { make: (xml) => encrypt(padded(8000)(xml), GCM) });
  t.match(
    hidden,
    { status: 403, text: 'cannot be decrypted' },
    'the page says no more than for any other ciphertext',
  );
  t.match(service.log.findLast(({ cause }) => cause).cause, 'more than 2500 elements');
});

t.test('a login with 500 or 2,000 groups works, whatever the order of its attributes', async (t) => {
  for (const count of [500, 2000]) {
    const make = (xml) => encrypt(signElement(xml, 'Assertion', a.key), GCM);
    const { json } = await (await service.login({ ...groups(count), ...OWL }, { make })).get('rest/user');
    t.same([json.userId, json.attributes.isMemberOf.length], ['owl@a.example', Math.min(count, 1999)]);
  }
});

t.test('what is kept of a login is bounded, and the user is told', async (t) => {
  const user = await service.login({ ...groups(600, 1000), ...OWL });
  const { json } = await user.get('api/account');
  t.ok(JSON.stringify(json.user).length < 300_000);
  t.match(json.user, { userID: 'owl@a.example', dropped: [{ attribute: '338 more' }] });
});

t.test("a provider's accounts without a userID displace only each other", async (t) => {
  const { accounts } = service.parts;
  const attributes = { isMemberOf: ['x'.repeat(250_000)] };
  const login = (account, provider, endsAt) =>
    accounts.recordLogin({ account, provider, attributes, dropped: [] }, endsAt);
  await login('elsewhere', 'urn:other', 1);
  for (let index = 0; index < 140; index++) await login(`flood${index}`, 'urn:flood', 2 + index);
  const found = await Promise.all(['elsewhere', 'flood0', 'flood139'].map((id) => accounts.find(id)));
  t.same(found.map(Boolean), [true, false, true]);
});

t.test("one provider's metadata cannot stall the logins of another", async (t) => {
  const withScope = async (name, scope) =>
    providerMetadata({ ...(await identityProvider('b')), entityID: `urn:${name}`, scope }).replace(
      '<Scope',
      '$& regexp="true"',
    );
  const entities = [
    providerMetadata(a),
    await withScope('backtracking', '(a+)+b'),
    await withScope('huge', 'a{1000}'.repeat(5)),
    providerMetadata({ ...a, entityID: 'urn:wordy', name: 'x'.repeat(300_000) }),
  ];
  const federated = await startService(t, {
    files: {
      'providers.xml': `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">${entities.join('').replace(/<\?.*\?>/g, '')}</EntitiesDescriptor>`,
    },
  });
  const mail = `owl@${'a'.repeat(200)}.example`;
  t.equal((await (await federated.login({ mail: [mail] })).user()).userID, mail);
  t.match(federated.parts.federation.status(), [
    { providers: 2, skipped: [/huge.*too complex/, /wordy.*over 256 KB/] },
  ]);
});

t.test('lookups of unknown providers queue per caller, and push no known one out', async (t) => {
  const b = await identityProvider('b');
  let isSlow = false;
  const mdq = await startServer(t, ({ url }, response) =>
    url.includes('b.example') ? providerMetadata(b) : isSlow ? undefined : void response.writeHead(404).end(),
  );
  const { parts } = await startService(t, {
    login: { saml: { metadata: [{ mdq: mdq.origin, allowUnsigned: true }] } },
  });
  const find = (entityID, caller) => parts.federation.find(entityID, caller);
  await find(b.entityID, 'owl');
  for (let index = 0; index < 2100; index += 20)
    await Promise.all(
      Array.from({ length: 20 }, (_, offset) => find(`urn:none:${index + offset}`, 'greedy')),
    );
  isSlow = true;
  for (let index = 0; index < 24; index++) void find(`urn:slow:${index}`, 'greedy');
  await t.rejects(find('urn:one-more', 'greedy'), /20 of your requests are waiting/);
  await until(() => mdq.requests.length === 2105);
  t.equal((await find(b.entityID, 'owl')).entityID, b.entityID);
  t.equal(mdq.requests.length, 2105);
});
