// Drives the demo through the client that the official frontend uses.
import * as api from '@clarin-eric/fcs-sru-aggregator-api-adapter-typescript';
import t from 'tap';
import { until } from '../../support/basics.js';
import { startDemo } from '../../support/demo.js';

console.debug = () => undefined;

const demo = await startDemo(t, { path: '/fcs/', weblicht: { url: 'https://weblicht.example/?input=' } });
const { token } = (await (await demo.login('Demo Owl')).post('api/authn/login')).json;
const axios = api.makeAxiosClient({
  baseURL: `${demo.url}rest/`,
  timeout: 30_000,
  proxy: false,
  headers: { authorization: `Bearer ${token}` },
});
const { resources, languages, weblichtLanguages } = await api.getInitData(axios);
const byHandle = (handle) => resources.find((resource) => resource.handle === `demo:${handle}`);

const finished = (id) => until(async () => (await api.getSearchResultsMetaOnly(axios, id)).inProgress === 0);
async function search(handle, query, queryType = 'cql', more = []) {
  const { id: resourceId } = byHandle(handle);
  const id = await api.postSearch(axios, {
    query,
    queryType,
    language: 'mul',
    numberOfResults: 10,
    resourceIds: [resourceId, ...more],
  });
  await finished(id);
  return { id, resourceId, result: await api.getSearchResultDetails(axios, id, resourceId) };
}

t.test('the catalogue has the shape that the frontend expects', async (t) => {
  t.same([await api.getResources(axios), await api.getLanguages(axios)], [resources, languages]);
  t.same([await api.getConsortia(axios), await api.getResources(axios, { consortia: 'CLARIN-D' })], [[], []]);
  t.same([languages.deu, weblichtLanguages.slice(0, 2)], ['German', ['eng', 'deu']]);
  const newspapers = byHandle('newspapers');
  t.match(newspapers, {
    id: `${newspapers.endpoint.url}#demo:newspapers`,
    endpoint: { protocol: 'VERSION_2' },
    endpointInstitution: { name: { en: 'Demo Archive' }, link: null, endpoints: [newspapers.endpoint] },
    title: { en: 'Licensed Newspapers' },
    description: null,
    availabilityRestriction: 'AUTH_ONLY',
    availableDataViews: [
      {
        identifier: 'hits',
        mimeType: 'application/x-clarin-fcs-hits+xml',
        deliveryPolicy: 'SEND_BY_DEFAULT',
      },
    ],
    availableLayers: null,
    subResources: [{ availabilityRestriction: 'NONE' }],
  });
  t.same(
    ['newspapers', 'news', 'tagged', 'dictionary'].map((handle) =>
      byHandle(handle).searchCapabilitiesResolved.join(),
    ),
    [
      'BASIC_SEARCH,AUTHENTICATED_SEARCH',
      'BASIC_SEARCH',
      'BASIC_SEARCH,ADVANCED_SEARCH',
      'BASIC_SEARCH,LEX_SEARCH',
    ],
  );
  t.match(byHandle('tagged').availableLayers[0], { layerType: 'text', encoding: 'VALUE' });
  t.equal(byHandle('diaries').endpoint.protocol, 'VERSION_1');
});

t.test('a restricted search is polled, paged, downloaded and stopped', async (t) => {
  const { id, resourceId, result } = await search('newspapers', 'radio');
  t.match(result, {
    inProgress: false,
    numberOfRecords: 13,
    numberOfRecordsLoaded: 10,
    nextRecordPosition: 11,
    exception: null,
    hasAdvResults: false,
  });
  t.strictSame(result.records[0], {
    pid: 'demo:newspapers',
    ref: null,
    lang: 'deu',
    hits: {
      fragments: [
        { text: 'Im ', hit: false },
        { text: 'Radio', hit: true },
        { text: ' wurde gestern vor Glatteis auf der Brücke gewarnt.', hit: false },
      ],
      left: 'Im ',
      keyword: 'Radio',
      right: ' wurde gestern vor Glatteis auf der Brücke gewarnt.',
    },
    adv: null,
    lex: null,
  });
  const { headers } = await axios.get(`search/${id}`);
  const conditional = async () =>
    (await axios.get(`search/${id}`, { headers: { 'if-none-match': headers.etag }, validateStatus: null }))
      .status;
  t.equal(await conditional(), 304);

  t.equal(await api.postSearchMoreResults(axios, id, { resourceId, numberOfResults: 10 }), id);
  await finished(id);
  t.equal(await conditional(), 200);
  t.match(await api.getSearchResultsMetaOnlyForResource(axios, id, resourceId), {
    numberOfRecordsLoaded: 13,
    records: undefined,
  });
  t.same(await api.getSearchResults(axios, id), (await axios.get(api.getSearchResultsURL(axios, id))).data);
  const csv = await axios.get(api.getURLForDownload(axios, id, resourceId, 'csv', 'deu', 'byGuess'), {
    responseType: 'text',
  });
  t.equal(csv.data.trim().split('\n').length, 14);
  t.equal(await api.postSearchStop(axios, id), false);
});

t.test('Advanced and Lex results have their views', async (t) => {
  const { result: tagged } = await search('tagged', '[pos="ADJ"] [lemma="boat"]', 'fcs');
  t.match(tagged, {
    hasAdvResults: true,
    records: [
      {
        adv: {
          length: 3,
          1: { id: /lemma$/, spans: [{}, { text: 'boat', hit: true, range: [7, 11] }, { hit: false }] },
        },
      },
    ],
  });
  const { result: entry } = await search('dictionary', 'lemma = sail', 'lex');
  t.match(entry, {
    hasLexResults: true,
    isLexHits: true,
    records: [
      {
        hits: { fragments: [{ hitKind: 'lex-lemma' }] },
        lex: { lang: 'eng', fields: [{ type: 'lemma', values: [{ value: 'sail' }] }] },
      },
    ],
  });
});

t.test('open hits are handed to WebLicht as TCF', async (t) => {
  const { id, resourceId } = await search('news', 'radio mast');
  const { status, headers } = await axios.get(api.getURLForWeblicht(axios, id, resourceId, 'eng'), {
    maxRedirects: 0,
    validateStatus: null,
  });
  t.equal(status, 303);
  t.match(
    await (await fetch(headers.location.split('?input=')[1])).text(),
    /lang="en"><text>A storm took down the radio mast/,
  );
});

t.test('a form with 5,000 resource ids works', async (t) => {
  const unknown = Array.from(
    { length: 4998 },
    (_, index) => `https://corpora.example.org/some/long/path/sru#hdl:11022/0000-0000-${index}`,
  );
  const { id } = await search('news', 'radio', 'cql', [...unknown, byHandle('novels').id]);
  t.same(
    (await api.getSearchResults(axios, id)).results.map(({ records }) => records.length),
    [3, 1],
  );
});

t.test('statistics have a section per scan and search', async (t) => {
  const statistics = await api.getStatisticsData(axios);
  t.same(Object.keys(statistics), ['last-scan', 'recent-searches']);
  const at = (section) => statistics[section].institutions['Demo Archive'][byHandle('letters').endpoint.url];
  t.match(at('last-scan'), {
    version: 'VERSION_2',
    rootResources: [{ handle: 'demo:newspapers', valid: true }],
    numberOfRequests: 1,
  });
  t.match(at('recent-searches'), {
    numberOfRequests: 2,
    maxConcurrentRequests: 4,
    avgExecutionTime: Number,
    maxQueueTime: Number,
  });
});
