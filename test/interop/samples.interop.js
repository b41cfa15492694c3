import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readRegistry } from '#src/catalogue/registry.js';
import { readMetadata } from '#src/identity/federation/read-metadata.js';
import { HttpClient } from '#src/outbound/http-client.js';
import { withDescendants } from '#src/sru/model.js';
import { envelope, record, records, refusal, startEndpoint, startServer } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { NEEDS_SAMPLES, sample, SAMPLES } from './peers/samples.js';
import { schemaErrors } from './peers/xmllint.js';

const fragment = (name) =>
  sample(name)
    .toString()
    .replace(/<\?xml.*?\?>/, '');
const plainExplain = envelope('explainResponse', '<s:record/>', '1.2');
const scanReply = (name) =>
  name.includes('spec')
    ? envelope(
        'scanResponse',
        `<s:terms><s:term><s:value>c1</s:value><s:extraTermData>${fragment(name)}</s:extraTermData></s:term></s:terms>`,
      )
    : sample(name);
const none = { length: 0 };
const legacy = { failure: /no FCS endpoint description, and a legacy scan gave Unsupported operation/ };

/** What a scan makes of each file, when an endpoint answers with it. */
const DESCRIPTIONS = {
  'explain/korp-ilc4clarin-sru20-with-diagnostic.xml': legacy,
  'explain/crxq-abacus-legacy.xml': legacy,
  'explain/bonito-tunico-legacy.xml': legacy,
  'explain/loc-non-fcs.xml': legacy,
  'explain/spec-sru12-endpoint-description.xml': {
    sruVersion: '1.2',
    fcsVersion: 1,
    resources: [{ pid: 'http://hdl.handle.net/4711/0815', languages: ['deu'] }],
  },
  'explain/spec-sru20-unbound-prefixes.xml': {
    sruVersion: '2.0',
    capabilities: ['basic-search', 'advanced-search'],
    resources: [{ layers: { length: 3 } }],
  },
  'explain/ids-owid-sru12-lex-template.xml': {
    sruVersion: '1.2',
    fcsVersion: 2,
    resources: none,
    notes: [{ message: /lists no resources/ }],
  },
  'endpoint-description/korap.xml': { resources: [{ pid: 'dummy pid' }] },
  'endpoint-description/korp-spraakbanken.xml': {
    resources: [{ pid: /^hdl:/, children: [{ pid: /^hdl:/ }] }],
  },
  'endpoint-description/lcc-noske.xml': { resources: [{ pid: /^lcc:/, layers: { length: 5 } }] },
  'endpoint-description/saw-lexfcs-solr.xml': {
    capabilities: ['basic-search', 'lex-search'],
    resources: [{ lexFields: [{ type: 'lang' }], institution: { en: /\w/ } }],
  },
  'endpoint-description/clarin-aai-demo.xml': {
    restrictions: ['none', 'authOnly', 'personalIdentifier', 'authOnly'],
  },
  'endpoint-description/ddb-newspapers.xml': { capabilities: { length: 1 }, resources: [{ pid: /^https:/ }] },
  'endpoint-description/mpi-trova-v1.xml': {
    fcsVersion: 1,
    resources: [
      { pid: /@format=cmdi$/, title: { en: 'Corpus Spoken Dutch', nl: 'Corpus Gesproken Nederlands' } },
    ],
  },
  'endpoint-description/spec-example-queries.xml': {
    resources: [
      { examples: [{ query: 'Auto' }, { queryType: 'fcs' }], institution: { de: 'Wortschatz Leipzig' } },
    ],
  },
  'scan/vicav-fcs-resource.xml': {
    fcsVersion: 'legacy',
    resources: { length: 10, 0: { pid: 'vicav_profiles_001', title: { en: 'Profiles' }, children: none } },
  },
  'scan/crxq-abacus-words.xml': { fcsVersion: 'legacy', resources: [{ pid: /^zw/ }] },
  'scan/spec-resource-info.xml': {
    resources: [
      {
        title: { de: 'Beispiel-Korpus 1' },
        languages: ['deu', 'eng'],
        landingPage: 'http://portal.example.org/corpus1',
      },
    ],
  },
};

const diagnosed = (number, more) => ({
  records: none,
  exception: null,
  diagnostics: [{ uri: `info:srw/diagnostic/1/${number}`, ...more }],
});
const notFcs = diagnosed(67, { diagnostic: /not an FCS resource/ });

/** What a search gives for each file. */
const REPLIES = {
  'search/spec-sru12-hits.xml': {
    numberOfRecords: 6,
    nextRecordPosition: -1,
    records: [{ hits: { keyword: 'cat' } }],
  },
  'search/spec-sru20-korp-advanced-unbound-prefixes.xml': {
    numberOfRecords: 33260,
    records: [
      {
        hits: { keyword: 'användning' },
        adv: { length: 3, 0: { spans: { length: 10, 6: { text: '|användning|', hit: true } } } },
      },
    ],
  },
  'search/archetype-sru20-hits.excerpt.xml': { numberOfRecords: 2, records: { length: 2 } },
  'search/crxq-abacus-legacy-kwic.xml': {
    records: [{ pid: 'abacus.5_28', ref: null, hits: { left: /1679. in {2}$/, keyword: 'welchem Jahr' } }],
  },
  'search/loc-sru11-record-packing-string.xml': notFcs,
  'search/sru11-namespace-without-slash.xml': notFcs,
  'search/dnb-sru11.xml': notFcs,
  'dataview/advanced-draft-unit-on-segments.xml': { records: [{ adv: [{ spans: [{ range: [1, 1] }] }] }] },
  'dataview/lex-germanet.excerpt.xml': {
    records: [
      {
        hits: { keyword: 'Ei' },
        lex: {
          lang: 'deu',
          fields: {
            1: { values: [{ xmlId: 'sense_1' }] },
            4: { values: { 1: { idRefs: ['sense_2', 'sense_3'] } } },
          },
        },
      },
    ],
  },
  'dataview/lexhits-textplus-namespace.xml': {
    isLexHits: true,
    records: [{ hits: { fragments: { 1: { text: 'fox', hitKind: 'lex-lemma' } } } }],
  },
  'diagnostics/ids-sru20-out-of-range.xml': { ...diagnosed(61), nextRecordPosition: -1 },
  'diagnostics/corpus-shell-bare-number.xml': diagnosed(7, { diagnostic: 'query' }),
  'diagnostics/crxq-wrapper-without-namespace.xml': diagnosed(6, { diagnostic: 'maximumRecords' }),
  'diagnostics/loc-sru20-no-version.xml': diagnosed(10),
  'diagnostics/ndl-diagnostics-only.excerpt.xml': diagnosed(1, { message: /itemno/ }),
};

const describing =
  (name) =>
  ({ parameters: { scanClause } }) => {
    if (name.startsWith('scan/')) return scanClause ? scanReply(name) : plainExplain;
    if (scanClause) return refusal(4);
    return name.startsWith('explain/')
      ? sample(name)
      : envelope('explainResponse', `<s:extraResponseData>${fragment(name)}</s:extraResponseData>`);
  };
const replying = ({ parameters: { query: name } }) => {
  const [, view] = /^dataview\/(adv|lexhits|lex)/.exec(name) ?? [];
  return view
    ? records([
        record(
          `<f:DataView type="application/x-clarin-fcs-${view.replace('lexhits', 'hits')}+xml">${fragment(name)}</f:DataView>`,
        ),
      ])
    : sample(name);
};

t.test("real servers' descriptions and replies", NEEDS_SAMPLES, async (t) => {
  const listed = ['explain', 'endpoint-description', 'scan', 'search', 'dataview', 'diagnostics'].flatMap(
    (folder) => readdirSync(join(SAMPLES, folder)).map((name) => `${folder}/${name}`),
  );
  t.same(listed.sort(), Object.keys({ ...DESCRIPTIONS, ...REPLIES }).sort(), 'every file has an expectation');

  const endpoints = await Promise.all(
    Object.keys(DESCRIPTIONS).map((name) => startEndpoint(t, { onExplain: describing(name) })),
  );
  const searched = await startEndpoint(t, {
    onSearch: ({ parameters }) => replying({ parameters: { query: parameters.query.replaceAll('"', '') } }),
  });
  const service = await startService(t, { endpoints: [...endpoints, searched] });
  const client = service.client();
  for (const [index, [name, expected]] of Object.entries(DESCRIPTIONS).entries()) {
    const { description, failure } = service.parts.catalogue.snapshot.endpoints[index].scan;
    t.match(
      {
        ...description,
        failure: failure?.message,
        restrictions: withDescendants(description?.resources ?? []).map(({ restriction }) => restriction),
      },
      expected,
      name,
    );
  }
  for (const [query, expected] of Object.entries(REPLIES))
    t.match((await client.search([searched.id('open')], { query }))[0], expected, query);

  const schema = (namespace, file) => ({
    [`http://clarin.eu/fcs/${namespace}`]: join(SAMPLES, `schemas/${file}.xsd`),
  });
  for (const version of ['operation=explain&version=1.2&', '']) {
    const [description] = /<ed:EndpointDescription[^]*<\/ed:EndpointDescription>/.exec(
      (await client.get(`sru?${version}x-fcs-endpoint-description=true`)).text,
    );
    t.equal(
      await schemaErrors(description, schema('endpoint-description', 'Endpoint-Description-AAI')),
      '',
      "the gateway's description of them all is valid",
    );
  }

  // xmllint knows XML Schema 1.0, so the Lex schema is used without its assertions.
  const schemas = {
    ...schema('resource', 'Resource'),
    ...schema('dataview/hits', 'DataView-Hits'),
    ...schema('dataview/advanced', 'DataView-Advanced'),
  };
  const lex = join(service.folder, 'lex.xsd');
  writeFileSync(
    lex,
    sample('schemas/DataView-Lex.xsd')
      .toString()
      .replace(/<xs:assert [^>]*>|vc:minVersion="1.1"/g, ''),
  );
  schemas['http://clarin.eu/fcs/dataview/lex'] = lex;
  let parts = 0;
  for (const query of Object.keys(REPLIES).filter((name) => REPLIES[name].records !== none)) {
    const { text } = await client.get(`sru?x-fcs-context=open&maximumRecords=1&query=${query}`);
    for (const name of ['fcs:Resource', 'hits:Result', 'adv:Advanced', 'lex:Entry']) {
      const [part] = new RegExp(`<${name} [^]*</${name}>`).exec(text) ?? [];
      // The schema has no `unit` on Advanced, where CLARIN's client needs it.
      if (part && ++parts)
        t.equal(
          await schemaErrors(part.replace(/(<adv:Advanced [^>]*) unit="\w+"/, '$1'), schemas),
          '',
          `the gateway's ${name} for ${query} is valid`,
        );
    }
  }
  t.equal(parts, 17);
});

t.test('the Centre Registry', NEEDS_SAMPLES, async (t) => {
  const { origin } = await startServer(
    t,
    ({ url }) => sample(`registry/${url.split('/').at(-1).toLowerCase()}.derived.json`),
    { tls: false },
  );
  const http = await HttpClient.create({ certificateAuthorities: [] });
  t.teardown(() => http.close());
  // Only read: the endpoints in it are real ones.
  const endpoints = await readRegistry(http, origin, 10_000, new AbortController().signal);
  t.match(endpoints, {
    length: 20,
    0: { institution: { name: 'Eberhard Karls Universität Tübingen', consortium: 'CLARIN-D' } },
  });
});

t.test("real providers' metadata", NEEDS_SAMPLES, async (t) => {
  const read = (name, year) =>
    readMetadata({ file: join(SAMPLES, `idp-metadata/${name}.xml`), now: Date.UTC(year) });
  await t.rejects(read('oeaw-clarin-spf', 2026), /it expired at 2015/);
  t.match((await read('oeaw-clarin-spf', 2014)).providers, [
    { loginUrl: /SAML2\/Redirect/, scopes: [{ value: 'oeaw.ac.at' }], searchText: /osterreich/ },
  ]);
  t.match((await read('ukf-test-idp', 2026)).providers, [
    { certificates: { length: 2 }, scopes: { length: 1 } },
  ]);
});
