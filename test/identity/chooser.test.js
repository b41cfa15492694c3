import { readFileSync } from 'node:fs';
import t from 'tap';
import { until } from '../support/basics.js';
import { gate, startServer } from '../support/endpoint.js';
import { entity } from '../support/metadata.js';
import { identityProvider, startService } from '../support/service.js';

const kings = await identityProvider('a', {
  name: "King's College London",
  scope: 'kcl.example',
  loginUrl: 'https://login.example/sso',
});
const certificate = kings.cert.replace(/-.*-|\s/g, '');
const ofCase = (name) =>
  readFileSync(new URL(name, import.meta.url), 'utf8').replace('CERTIFICATE', certificate);

t.test(
  'it finds by keywords, apostrophes and domains below a scope, and obeys a group that is hidden',
  async (t) => {
    const files = {
      'kings.xml': entity(kings),
      'keywords.xml': ofCase('idp-keywords.xml'),
      'hidden.xml': ofCase('idp-hidden-by-group.xml'),
    };
    const client = (
      await startService(t, {
        files,
        login: { saml: { metadata: Object.keys(files).map((file) => ({ file })) } },
      })
    ).client();
    const found = async (q) =>
      (await client.get(`login/choose?${new URLSearchParams({ q })}`)).text.match(/(?<=entityID=[^>]*>)\w+/g);
    for (const typed of [
      'King’s College',
      'kings college',
      "king's, london",
      'anna@student.kcl.example',
      'www.kcl.example',
      'https://www.kcl.example/about',
    ])
      t.same(await found(typed), ['King'], typed);
    for (const typed of ['NIVT', 'old polytechnic']) t.same(await found(typed), ['Northern'], typed);
    for (const typed of ['staging', 'anna@notkcl.example']) t.equal(await found(typed), null, typed);
    t.equal((await client.get('login?entityID=https://staging.example/idp')).status, 302);
  },
);

t.test('it says that the list is still loading', async (t) => {
  const loaded = gate();
  const { origin } = await startServer(t, () => loaded.then(() => entity(kings)));
  const service = await startService(t, {
    ready: false,
    login: { saml: { metadata: [{ url: origin, allowUnsigned: true }] } },
  });
  const page = async () => (await service.client().get('login/choose')).text;
  t.match(await page(), 'is still loading');
  loaded.open();
  t.notMatch(
    await until(async () => ((text) => text.includes('College') && text)(await page())),
    'is still loading',
  );
});
