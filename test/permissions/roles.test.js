import t from 'tap';
import { parse } from 'yaml';
import { signElement } from '#src/demo/saml.js';
import { codeIn } from '../support/docs.js';
import { startEndpoint } from '../support/endpoint.js';
import { entity } from '../support/metadata.js';
import { identityProvider, principal, startService } from '../support/service.js';

const roles = {
  academic: {
    when: { eduPersonScopedAffiliation: ['member@*', 'faculty@*.example'] },
    grants: ['licence.academic'],
    includes: ['reader'],
  },
  reader: { grants: ['read.more'] },
  entitled: {
    when: { eduPersonEntitlement: ['urn:x:*:terms'], provider: ['https://idp.a.example/'] },
    grants: ['licence.terms'],
  },
  staff: { when: { userID: ['boss@a.example'] }, grants: ['aggregator.admin'] },
};
const MEMBER = { ...principal('owl'), eduPersonScopedAffiliation: ['Member@a.example'] };
const permissionsOf = async (client) => (await client.get('api/authn/status')).json.permissions;

t.test('roles grant permissions by attribute, provider, userID and group', async (t) => {
  const service = await startService(t, { roles });
  const held = async (released, provider) => permissionsOf(await service.login(released, { provider }));
  const entitlement = { eduPersonEntitlement: ['urn:x:lib:terms'] };
  t.same(await held(MEMBER), ['licence.academic', 'read.more']);
  t.same(
    await held({ eduPersonScopedAffiliation: ['member@b.example', 'faculty-not@a.example'] }),
    [],
    'not outside its scope',
  );
  t.same(
    [
      await held(entitlement),
      await held(entitlement, service.providers[1]),
      await held({ eduPersonEntitlement: ['urn:x:terms'] }),
    ],
    [['licence.terms'], [], []],
  );
  t.same(
    [await held(principal('boss')), await held({ mail: ['boss@a.example'] })],
    [['aggregator.admin'], []],
  );
  t.equal((await (await service.login('boss')).get('api/admin/clients')).status, 200);

  const [owl, fox] = [await service.login('owl'), await service.login('fox')];
  const { id } = (await owl.post('api/groups', { json: { name: 'Project' } })).json;
  await fox.post('api/groups', { json: { name: id } });
  await service.restart({ roles: { project: { when: { group: [id] }, grants: ['project'] } } });
  t.same(await permissionsOf(fox), [], 'a like name is not the group');
  await owl.post(`api/groups/${id}/members`, { json: { userID: 'fox@a.example' } });
  t.same(await permissionsOf(fox), ['project']);
  await owl.delete(`api/groups/${id}/members/fox@a.example`);
  t.same(await permissionsOf(fox), []);
});

t.test("a targeted id cannot imitate another provider's scope", async (t) => {
  const service = await startService(t, {
    roles: {
      home: { when: { userID: ['*@a.example'] }, grants: ['home'] },
      guest: { when: { userID: ['https://idp.b.example/!*'] }, grants: ['guest'] },
    },
  });
  const make = (xml) =>
    signElement(
      xml.replace(/nameid-format:transient"([^>]*)>[^<]*/, 'nameid-format:persistent"$1>x@a.example'),
      'Response',
      provider.key,
    );
  const provider = service.providers[1];
  const guest = await service.login({}, { provider, make });
  t.match((await guest.user()).userID, /!x@a.example$/);
  t.same(
    [await permissionsOf(guest), await permissionsOf(await service.login('owl'))],
    [['guest'], ['home']],
  );
});

t.test(
  'an endpoint learns only the permissions that it desires, and is not asked without those it requires',
  async (t) => {
    const [desiring, plain, requiring] = await Promise.all([1, 2, 3].map(() => startEndpoint(t)));
    const endpoints = [
      { url: desiring.url, permissionsDesired: ['licence.academic', 'licence.terms'] },
      plain,
      { url: requiring.url, permissionsRequired: ['licence.academic'] },
    ];
    const service = await startService(t, { roles, endpoints });
    for (const [client, code] of [
      [service.client(), 'login-required'],
      [await service.login('fox'), 'permission-missing'],
    ]) {
      t.match(await client.search([requiring.id('open')]), [
        { accessProblem: { code }, diagnostics: [{ diagnostic: 'licence.academic' }] },
      ]);
    }
    t.equal(requiring.searches.length, 0);

    const member = await service.login(MEMBER);
    await member.search([desiring.id('auth'), plain.id('auth')]);
    t.same(
      [desiring, plain].map((endpoint) => endpoint.last('auth').claims.permissions),
      [['licence.academic'], undefined],
    );
    t.equal(desiring.last('auth').claims.sub, '');
    const admitted = await member.search([requiring.id('open')]);
    t.same(
      [admitted[0].records.length, (await service.client().get(`rest/search/${admitted.id}`)).status],
      [3, 404],
    );
  },
);

t.test(
  "the manual's academic role takes students, and a CLARIN account only with its entitlement",
  async (t) => {
    const clarin = await identityProvider('b', { entityID: 'https://idm.clarin.eu', scope: 'clarin.eu' });
    const service = await startService(t, {
      roles: parse(codeIn('docs/access.md', 'yaml')).roles,
      files: { 'clarin.xml': entity(clarin) },
      login: { saml: { metadata: [{ file: 'providers.xml' }, { file: 'clarin.xml' }] } },
    });
    const isAcademic = async (affiliation, more, provider) =>
      (
        await permissionsOf(
          await service.login({ eduPersonScopedAffiliation: [affiliation], ...more }, { provider }),
        )
      ).length > 0;
    const entitled = { eduPersonEntitlement: ['http://www.clarin.eu/entitlement/academic'] };
    t.same(
      [
        await isAcademic('student@a.example'),
        await isAcademic('member@clarin.eu', entitled, clarin),
        await isAcademic('member@Clarin.eu', {}, clarin),
        await isAcademic('alum@a.example', entitled),
      ],
      [true, true, false, false],
    );
  },
);

t.test("a research proxy's attributes count within its scope, or from a named provider", async (t) => {
  const when = { voPersonExternalAffiliation: ['faculty@*'] };
  await t.rejects(startService(t, { roles: { a: { when } } }), /any provider can assert this/);
  await t.rejects(startService(t, { roles: { a: { unless: when } } }), /exception to when/);
  const service = await startService(t, {
    login: { userIDAttributes: ['voPersonID', 'eduPersonUniqueId'] },
    roles: { a: { when: { ...when, provider: ['https://idp.a.example/'] }, grants: ['proxied'] } },
  });
  const user = await service.login({
    ...{ voPersonID: ['1@b.example'], eduPersonUniqueId: ['2@a.example'] },
    voPersonExternalAffiliation: ['faculty@home.example'],
  });
  t.match((await user.get('api/authn/status')).json, {
    user: { userID: '2@a.example' },
    permissions: ['proxied'],
  });
});
