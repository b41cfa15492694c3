import { generateKeyPairSync } from 'node:crypto';
import t from 'tap';
import { selfSignedCertificate } from '#src/crypto/certificate.js';
import { privatePem } from '#src/crypto/rsa.js';
import { loginResponse, providerMetadata, signElement } from '#src/demo/saml.js';
import { Client } from '../support/client.js';
import { plain } from '../support/routes.js';
import { CBC, encrypt } from '../support/saml.js';
import { identityProvider, principal, startService } from '../support/service.js';

const service = await startService(t, { limits: { loginsPerMinute: 10_000 } });
const [a] = service.providers;
const OWL = principal('owl');
const lastCause = () => service.log.findLast(({ msg }) => msg === 'login refused').cause;

t.test('logins that a browser begins in several tabs at once all finish', async (t) => {
  const browser = service.client();
  const tabs = await Promise.all([1, 2, 3, 4, 5].map(() => browser.beginLogin(a)));
  const finish = async (client, login) =>
    (await client.finishLogin(login, signElement(loginResponse(a, login.request, OWL), 'Response', a.key)))
      .status;
  const other = new Client(service);
  await other.beginLogin(a);
  t.equal(await finish(other, tabs.pop()), 403, 'but not in another browser');
  for (const tab of tabs) t.equal(await finish(browser, tab), 303);
  const { size } = browser.cookies;
  await browser.beginLogin(a);
  t.equal(browser.cookies.size, size, 'a later login adds no cookie');
});

t.test(
  'a changed CBC ciphertext gets one answer, wherever it breaks, and the log has the cause',
  async (t) => {
    const [answers, causes] = [new Set(), new Set()];
    async function post(make) {
      const { status, text } = await service.client().tryLogin(OWL, { make });
      answers.add(`${status} ${plain(text).replace(/[\da-f-]{36}/g, '')}`);
      causes.add(lastCause());
    }
    const signed = (xml) => signElement(xml, 'Assertion', a.key);
    for (let step = 0; step < 60; step++) {
      await post(async (xml) =>
        (await encrypt(signed(xml), CBC)).replace(/(?<=<xenc:CipherValue>)[^<]{1000,}/, (value) => {
          const bytes = Buffer.from(value, 'base64');
          bytes[step < 10 ? step : Math.floor(((step - 10) / 49) * (bytes.length - 17))] ^= 1 << (step % 7);
          return bytes.toString('base64');
        }),
      );
    }
    // What a changed ciphertext can decrypt to.
    await post((xml) => encrypt(signed(xml).replace('rsa-sha256', 'rsa-sha257'), CBC));
    await post((xml) => encrypt(signed(xml).replace('xml-exc-c14n', 'xml-exc-c14m'), CBC));
    // Another provider's assertion, inside a response that this one has signed.
    for (const change of [(xml) => xml, (xml) => xml.replace(/(Assertion [^>]*) ID=/, '$1 IE=')]) {
      const foreign = (xml) => change(xml.replace(/(<saml:Assertion [^]*?<saml:Issuer>)/, '$1other-'));
      await post(async (xml) => signElement(await encrypt(foreign(xml), CBC), 'Response', a.key));
    }
    t.match([[...answers], causes.size > 3], [{ length: 1, 0: /^403 .*cannot be decrypted/ }, true]);
  },
);

t.test(
  'an RSA key under 2,048 bits is refused unless its provider is named, and /status lists it',
  async (t) => {
    const keys = [1024, 2047].map(
      (modulusLength) => generateKeyPairSync('rsa', { modulusLength }).privateKey,
    );
    const providers = [a];
    for (const [index, key] of keys.entries())
      providers.push({
        ...(await identityProvider('a')),
        entityID: `https://short${index}.example/`,
        key: privatePem(key),
        cert: await selfSignedCertificate(key, 'idp', 30),
      });
    const entities = providers.map((provider) => providerMetadata(provider).replace(/<\?.*\?>/, '')).join('');
    const strict = await startService(t, {
      files: {
        'providers.xml': `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">${entities}</EntitiesDescriptor>`,
      },
      login: { saml: { allowShortKeys: [providers[2].entityID] } },
    });
    t.match(await Promise.all(providers.map((provider) => strict.client().tryLogin(OWL, { provider }))), [
      { status: 303 },
      { status: 403, text: /under 2048 bits.*add https:\/\/short0.example\/ to login.saml.allowShortKeys/ },
      { status: 303 },
    ]);
    t.match(
      plain((await strict.client().get('status')).text),
      /at 1 identity provider. Logins signed with it are refused[^:]*: https:\/\/short0.*at 1 identity provider. They are accepted[^:]*: https:\/\/short1/,
    );
  },
);

t.test('namespace declarations cannot blow up what is canonicalised', async (t) => {
  const long = `xmlns:x="urn:${'x'.repeat(200_000)}"`;
  const many = Array.from({ length: 3000 }, (_, index) => `xmlns:n${index}="urn:${index}"`).join(' ');
  const cases = [
    [/SignedInfo has over 50 elements/, long, '</ds:SignedInfo>', '<x:a/>'.repeat(2000)],
    [/canonical form.*over 65536/, long, '</ds:SignedInfo>', '<x:a/>'.repeat(30)],
    [/canonical form.*over 4194304/, long, '</saml:AuthnStatement>', '<x:a/>'.repeat(2000)],
  ];
  const post = (declarations, end, added) =>
    service.client().tryLogin(OWL, {
      make: (xml) =>
        signElement(xml, 'Response', a.key)
          .replace('<samlp:Response', `$& ${declarations}`)
          .replace(end, `${added}$&`),
    });
  for (const [cause, ...change] of cases)
    t.match([(await post(...change)).status, lastCause()], [403, cause]);
  t.match(await post(many, '</ds:SignedInfo>', ''), {
    status: 403,
    text: 'more than 50 namespace declarations',
  });
});
