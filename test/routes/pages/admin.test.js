import t from 'tap';
import { signElement } from '#src/demo/saml.js';
import { startEndpoint } from '../../support/endpoint.js';
import { plain } from '../../support/routes.js';
import { principal, startService } from '../../support/service.js';

const endpoint = await startEndpoint(t);
const service = await startService(t, { endpoints: [endpoint], administrators: ['owl@a.example'] });
const owl = await service.login('owl');
const admin = async (query = '') => plain((await owl.get(`admin${query}`)).text);

t.test(
  "it shows whose logins fail, without any attribute's value, and bounds what a stranger adds",
  async (t) => {
    const [a, b] = service.providers;
    await service.login(principal('hidden', 'elsewhere.example'), { provider: b });
    const wrongKey = { provider: b, make: (xml) => signElement(xml, 'Response', a.key) };
    for (let count = 0; count < 25; count++)
      await service.client().tryLogin(principal('hidden', 'b.example'), wrongKey);
    await service.client().post('saml/acs', { form: { SAMLResponse: 'eA==', RelayState: 'none' } });
    const page = await admin();
    t.match(
      page,
      /University b https:..idp.b.example. 1 last .* UTC 20 signature: .* key change\? 1 Text to send University a .* 0 0 Text/,
    );
    t.notMatch(await admin('?provider=university+B'), 'idp.a.example');
    const { text } = await owl.get(`admin/providers/report?provider=${b.entityID}`);
    t.match(
      text,
      /Refused 20 times, last at .*Did your key change.*1 login brought no identifier.*eduPersonPrincipalName could not be used/s,
    );
    t.notMatch(page + text, /hidden|elsewhere/);
    t.equal(
      service.log.filter(({ msg, provider }) => msg === 'login refused' && provider === b.entityID).length,
      25,
    );
  },
);

t.test(
  'tokens are found by a part of a name, the filter outlasts an action, and publications have owners',
  async (t) => {
    const fox = await service.login({ ...principal('fox'), displayName: ['Demo Reynard'] });
    const { tokenId } = await fox.script();
    await Promise.all([fox.script(), (await service.login('firefox')).script()]);
    const owners = async (text) => (await admin(`?owner=${text}`)).match(/\w*fox@a.example/g);
    t.same(
      await Promise.all(
        ['FOX', 'reyn', 'fox@a.example', 'nobody'].map(async (text) => (await owners(text))?.length),
      ),
      [3, 2, 2, undefined],
    );
    t.match(
      (await owl.get('admin?owner=reyn')).text,
      /name="filters" value="owner=reyn"[^]*name="owner" value="fox@a.example"/,
    );
    t.notMatch(await admin('?owner=fox'), 'Revoke all');
    const revoked = await owl.post(`admin/tokens/${tokenId}/revoke`, { form: { filters: 'owner=reyn' } });
    t.equal(revoked.location, '/admin?owner=reyn#tokens');

    const { id } = (
      await fox.post('api/saved', { json: { searchId: (await fox.search(endpoint.ids)).id, name: 'Found' } })
    ).json;
    await fox.post(`api/saved/${id}/publish`);
    t.match(await admin(), 'Found fox@a.example public');
    t.notMatch((await service.client().get(`api/saved/${id}`)).text, 'fox@');
  },
);
