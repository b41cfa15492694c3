import t from 'tap';
import { phraseToCql } from '#src/query/phrase.js';
import { readDescription } from '#src/sru/description.js';
import { readExplainReply } from '#src/sru/explain-reply.js';
import { describeEndpoint } from '#src/sru/explain.js';
import { addressOf, encode } from '#src/sru/requests.js';
import { parseXml } from '#src/xml/read.js';
import { envelope, explain, refusal } from '../support/endpoint.js';

const describe = (answer, limit = { endpointUrl: 'https://a.example/', max: 5000 }) =>
  describeEndpoint(
    async (parameters) =>
      readExplainReply({ status: 200, headers: {}, body: Buffer.from(answer(parameters)) }, limit),
    limit,
  );

t.test('a description keeps what can be understood and notes the rest', async (t) => {
  const { resources, capabilities, notes } = readDescription(
    parseXml(`<EndpointDescription version="2"><Resources>
      <Resource pid=" a "><Title xml:lang="deu">Eins</Title><Title>One</Title><Institution xml:lang="sv-SE">Huset</Institution>
        <LandingPageURI>javascript:x</LandingPageURI><Languages><Language>de</Language><Language>GER</Language><Language>Dutch</Language></Languages>
        <AvailabilityRestriction> AuthOnly </AvailabilityRestriction><AvailableLayers ref="w gone"/><AvailableLexFields ref="l"/>
        <ExampleQuery type="fcs"><Query>[]</Query><Description xml:lang="en">Any word</Description></ExampleQuery>
        <Resources><Resource pid="child"/></Resources></Resource>
      <Resource pid="a"/>
      <Resource pid="b"><Title xml:lang="fi">Kaksi</Title><AvailabilityRestriction>membersOnly</AvailabilityRestriction></Resource>
      </Resources>
      <SupportedLayers><SupportedLayer id="w" result-id="urn:w" qualifier="q">text</SupportedLayer></SupportedLayers>
      <SupportedLexFields><SupportedLexField id="l">lemma</SupportedLexField></SupportedLexFields></EndpointDescription>`),
    '2.0',
  );
  t.match(resources, [
    {
      pid: /^a$/,
      title: { de: 'Eins', en: 'One' },
      institution: { sv: 'Huset' },
      landingPage: undefined,
      restriction: 'authOnly',
      layers: [{ resultId: 'urn:w', type: 'text', qualifier: 'q' }],
      lexFields: [{ type: 'lemma' }],
      examples: [{ query: '[]', queryType: 'fcs', description: { en: 'Any word' } }],
      children: [{ title: { en: 'child' }, restriction: 'none' }],
    },
    { title: { fi: 'Kaksi' }, restriction: 'unknown' },
  ]);
  t.same([resources[0].languages, capabilities], [['deu', 'nld'], ['basic-search']]);
  t.match(
    notes.map(({ message }) => message),
    [/"gone"/, /no title/, /used twice/, /"membersOnly" is unknown/, /without the capability/],
  );
});

t.test('a small description cannot grow large through its references', async (t) => {
  const resources = Array.from({ length: 400 }, (_, index) => ({ pid: `r${index}`, views: 'c' }));
  await t.rejects(
    describe(() => explain(resources).replace('x-cmdi', 'x'.repeat(100_000))),
    /too many resources and references/,
  );
});

t.test('the version that comes back is taken, or another is tried', async (t) => {
  const resources = [{ pid: 'a' }];
  t.equal(
    (await describe(({ operation }) => (operation ? refusal(8) : explain(resources)))).sruVersion,
    '2.0',
  );
  t.equal((await describe(() => explain(resources, '1.2'))).sruVersion, '1.2');
  for (const only of ['1.2', '1.1']) {
    t.equal(
      (await describe(({ version }) => (version === only ? explain(resources, only) : '<html>'))).sruVersion,
      only,
    );
  }
  await t.rejects(
    describe(() => refusal(1, 'Down for repair')),
    /answered explain with .*Down for repair/,
  );
});

t.test('a legacy endpoint is scanned three levels deep', async (t) => {
  const plain = envelope(
    'explainResponse',
    '<s:record><databaseInfo><title lang="de">Altbau</title></databaseInfo></s:record>',
    '1.2',
  );
  const scan = (terms) => envelope('scanResponse', `<s:terms>${terms}</s:terms>`, '1.2');
  const endless = await describe(({ scanClause }) =>
    scanClause
      ? scan(
          `<s:term><s:value>${scanClause.slice(13).replaceAll('"', '')}/x</s:value><s:displayTerm>Part</s:displayTerm></s:term>`,
        )
      : plain,
  );
  t.match(endless, {
    fcsVersion: 'legacy',
    resources: [
      {
        pid: 'root/x',
        title: { en: 'Part' },
        children: [{ children: [{ pid: 'root/x/x/x', children: { length: 0 } }] }],
      },
    ],
  });
  const repeating = await describe(({ scanClause }) =>
    scanClause ? scan('<s:term><s:value>a</s:value></s:term>') : plain,
  );
  t.same(repeating.resources[0].children, [], 'the same list for every scan is no nesting');
  t.match((await describe(({ scanClause }) => (scanClause ? scan('') : plain))).resources, [
    { pid: /^$/, title: { de: 'Altbau' } },
  ]);
  await t.rejects(
    describe(({ scanClause }) => (scanClause ? refusal(4) : plain)),
    /no FCS endpoint description, and a legacy scan gave Unsupported operation/,
  );
});

t.test('typed words become one CQL term', async (t) => {
  const typed = ['cat', ' two words ', '"as is" or b', 'a=b', 'say "hi" \\', '(x)'];
  t.same(typed.map(phraseToCql), [
    'cat',
    '"two words"',
    '"as is" or b',
    '"a=b"',
    '"say \\"hi\\" \\\\"',
    '"(x)"',
  ]);
});

t.test("parameters are added to the URL's own, and a long request is a form", async (t) => {
  t.same(addressOf('https://a.example/?db=1', encode({ query: 'a b&\ud800', left: undefined })), {
    url: 'https://a.example/?db=1&query=a%20b%26%EF%BF%BD',
  });
  t.same(addressOf('https://a.example/?db=1', encode({ query: 'x'.repeat(2000) })), {
    url: 'https://a.example/?db=1',
    form: `query=${'x'.repeat(2000)}`,
  });
});

t.test(
  'past its limit an endpoint loses sub-resources first, and a large resource counts as several',
  async (t) => {
    const limit = { endpointUrl: 'https://a.example/', max: 4 };
    const pids = ({ resources, omitted }) => [
      resources.map(({ pid, children }) => pid + children.length),
      omitted,
    ];
    const parents = ['a', 'b', 'c'].map((pid) => ({
      pid,
      children: [{ pid: `${pid}1` }, { pid: `${pid}2` }],
    }));
    t.same(pids(await describe(() => explain(parents), limit)), [['a1', 'b0', 'c0'], 5]);
    const large = [{ pid: 'a', title: 'x'.repeat(9000) }, { pid: 'b'.repeat(900) }, { pid: 'c' }];
    t.same(pids(await describe(() => explain(large), limit)), [['c0'], 2]);

    let next = 0;
    const endless = ({ operation }) =>
      operation === 'scan'
        ? envelope(
            'scanResponse',
            `<s:terms>${[1, 2, 3].map(() => `<s:term><s:value>t${next++}</s:value></s:term>`).join('')}</s:terms>`,
            '1.2',
          )
        : envelope('explainResponse', '<s:record/>', '1.2');
    t.same(
      [pids(await describe(endless, limit)), next],
      [[['t01', 't10', 't20'], 2], 6],
      'a legacy scan stops there',
    );
  },
);

t.test('Resources may stand directly inside Resources', async (t) => {
  const part = '<Resources><Resources><Resource pid="part"/></Resources></Resources>';
  const text = `<D><Resources><Resources><Resource pid="a">${part}</Resource></Resources><Resource pid="b"/></Resources></D>`;
  t.match(readDescription(parseXml(text), '2.0').resources, [
    { pid: 'a', children: [{ pid: 'part' }] },
    { pid: 'b' },
  ]);
});
