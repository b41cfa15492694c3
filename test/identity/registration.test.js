import t from 'tap';
import { cli } from '../support/basics.js';
import { prepareService, startService } from '../support/service.js';

const contact = { givenName: 'Example', surname: 'Office', email: 'office@example.org' };
const url = 'https://example.org/';
const COMPLETE = {
  description: 'Searches many corpora at once.',
  logo: { url },
  informationUrl: url,
  privacyUrl: url,
  organization: { name: 'Example', url },
  contacts: { administrative: contact, technical: contact, support: contact },
};

async function notes(saml, publicUrl = url) {
  const { file } = await prepareService({ publicUrl, login: { saml } });
  return (await cli(['check-config', '--config', file])).stdout;
}

t.test("check-config reports what CLARIN's checker would", async (t) => {
  t.notMatch(await notes({ service: COMPLETE }), 'still needs');
  const key = { key: 'keys/saml.pem', certificate: 'keys/saml.pem' };
  const service = {
    ...COMPLETE,
    name: 'FCS',
    description: 'x'.repeat(101),
    logo: { url: 'http://example.org/' },
    entityCategories: ['http://refeds.org/category/research-and-scholarship'],
    contacts: { administrative: contact, technical: 'office@example.org' },
  };
  t.same((await notes({ service, keys: [key, key] }, 'http://example.org/')).match(/(?<=^ {2}).*/gm), [
    'publicUrl must be https',
    'login.saml.service.name must have 5 to 40 characters, and has 3',
    'login.saml.service.description must have 20 to 100 characters, and has 101',
    'login.saml.service.logo.url must begin with https://',
    'login.saml.service.entityCategories must list http://www.geant.net/uri/dataprotection-code-of-conduct/v1',
    'login.saml.service.contacts.technical.givenName',
    'login.saml.service.contacts.technical.surname',
    'login.saml.service.contacts.support',
    'login.saml.keys must not list a certificate twice',
  ]);
});

t.test("check-config points out that CLARIN's own provider needs SHA-1", async (t) => {
  // It fetches nothing.
  const metadata = [{ url: 'https://infra.clarin.eu/aai/idp.xml', allowUnsigned: true }];
  t.match(await notes({ metadata }), 'Add https://idm.clarin.eu to login.saml.allowSha1');
  t.notMatch(await notes({ metadata, allowSha1: ['https://idm.clarin.eu'] }), 'SHA-1');
});

t.test('our metadata asks for each identifier in its own way, and offers what we take', async (t) => {
  const service = await startService(t, {
    login: {
      userIDAttributes: ['subject-id', 'eduPersonPrincipalName', 'mail'],
      saml: { service: { ...COMPLETE, contacts: { support: contact, technical: 'plain@example.org' } } },
    },
  });
  const { text } = await service.client().get('saml/metadata');
  t.same(
    [...text.matchAll(/FriendlyName="(.*?)".*isRequired="(\w+)"/g)].map(
      ([, name, required]) => `${name} ${required}`,
    ),
    ['eduPersonPrincipalName true', 'mail true', 'displayName false'],
  );
  t.match(text, /subject-id:req".*\s*<saml:AttributeValue>subject-id</);
  const parts = [
    'category/clarin-member',
    '#ecdsa-sha384"',
    'xmlenc11#rsa-oaep"',
    '"technical"><md:EmailAddress>mailto:plain@',
    '<md:GivenName>Example</md:GivenName><md:SurName>Office<',
  ];
  t.same(
    parts.filter((part) => !text.includes(part)),
    [],
  );
  t.notMatch(text, /sha1|tripledes|rsa-1_5/);
});
