import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { temporaryFolder } from '../../support/basics.js';
import { explain, hitsView, record, records, RESOURCES, startEndpoint } from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

const directory = temporaryFolder();
writeFileSync(join(directory, 'fcs-sru-aggregator-ui.js'), '');
const LINK = `https://corpus.example/?q=${'x'.repeat(5000)}`;
const LEX =
  '<f:DataView type="application/x-clarin-fcs-lex+xml"><Entry><Field type="lemma"><Value xml:id="v" xml:lang="de">Haus</Value></Field></Entry></f:DataView>';
const endpoint = await startEndpoint(t, {
  onExplain: () =>
    explain(RESOURCES).replace(
      '<Title xml:lang="en">open</Title>',
      '<Title xml:lang="pt-br">Ônibus</Title><Title xml:lang="pt_PT">Autocarro</Title>',
    ),
  onSearch: () => records([record(hitsView('Grüße') + LEX, `ref="${LINK}"`)]),
});
const plain = await startService(t, { endpoints: [endpoint], frontend: { directory } });
const site = await startService(t, {
  endpoints: [{ url: endpoint.url, institutionNames: { de: 'Beispielinstitut', en: 'Example Institute' } }],
  logLevel: 'warn',
  usageLog: { enabled: true },
  frontend: {
    directory,
    title: 'Korpus <Suche>',
    embeddedBy: ['https://portal.example/'],
    matomo: { url: 'https://stats.example/m', siteId: 7 },
  },
});
const settingsIn = ({ text }) => JSON.parse(/MyAggregator = (.*?);/.exec(text)[1]);

t.test('the title and Matomo reach the frontend, and Matomo learns no user', async (t) => {
  const page = await (await site.login('owl')).get('');
  t.equal(settingsIn(page).APP_TITLE, 'Korpus <Suche>');
  t.strictSame(settingsIn(page).MATOMO_TRACKING_PARAMS, {
    srcUrl: 'https://stats.example/m/matomo.js',
    trackerUrl: 'https://stats.example/m/matomo.php',
    siteId: 7,
    domains: [],
  });
  t.match(page.headers['content-security-policy'], /script-src [^;]* https:\/\/stats.example;/);
  t.match((await site.client().get('status')).text, 'Korpus &lt;Suche&gt;');
  t.equal(settingsIn(await plain.client().get('')).MATOMO_TRACKING_PARAMS, null);
});

t.test('the named sites may embed the search, and no page that manages access', async (t) => {
  const framing = async (client, path) => {
    const { headers } = await client.get(path);
    return `${/frame-ancestors ([^;]*)/.exec(headers['content-security-policy'])[1]} ${headers['x-frame-options']}`;
  };
  const owl = await site.login('owl');
  for (const path of ['', 'search']) t.equal(await framing(owl, path), 'https://portal.example undefined');
  for (const path of ['account', 'login/choose', 'oauth2/authorize'])
    t.equal(await framing(owl, path), "'none' DENY");
  t.equal(await framing(plain.client(), ''), "'none' DENY");
});

t.test('the usage log names no user and no search id, and queries only on request', async (t) => {
  const usage = ({ log }) => log.filter((line) => line.usage);
  const { id } = await (await site.login('owl')).search([endpoint.id('named')], { query: 'secret' });
  t.match(usage(site), [
    { usage: 'search', resources: 1 },
    { usage: 'result', resource: 'named', start: 1, hits: 1, outcome: 'done' },
  ]);
  t.notMatch(JSON.stringify(usage(site)), new RegExp(`secret|owl|reqId|${id}`));
  await site.restart({ usageLog: { queries: true } });
  await site.client().search([endpoint.id('open')], { query: 'secret' });
  t.equal(usage(site)[2].query, 'secret');
  await plain.client().search([endpoint.id('open')]);
  t.same(usage(plain), []);
});

t.test(
  "names keep their languages and variants, links their length, and Lex values Java's names",
  async (t) => {
    const [{ resource, records }] = await site.client().search([endpoint.id('open')]);
    t.same(resource.endpointInstitution.name, { de: 'Beispielinstitut', en: 'Example Institute' });
    t.same(resource.title, { pt: 'Ônibus', 'pt-BR': 'Ônibus', 'pt-PT': 'Autocarro' });
    t.equal(records[0].ref, LINK);
    t.match(records[0].lex.fields[0].values, [{ id: 'v', xmlId: 'v', lang: 'de', xmlLang: 'de' }]);
  },
);

t.test('a CSV file has a byte-order mark for a browser alone', async (t) => {
  const owl = await plain.login('owl');
  const { id } = await owl.search([endpoint.id('open')]);
  const saved = (await owl.post('api/saved', { json: { searchId: id } })).json.id;
  for (const path of [`rest/search/${id}`, `api/saved/${saved}`]) {
    const download = async (headers) => (await owl.get(`${path}/download?format=csv`, { headers })).text;
    const script = await download({});
    t.equal(script[0], '"');
    t.equal(await download({ accept: 'text/html,*/*' }), `\ufeff${script}`);
    t.equal(await download({ accept: 'text/html,*/*', 'user-agent': 'Java/17' }), script);
  }
});

t.test('the search page takes no parameter but its own', async (t) => {
  t.equal((await plain.client().get('search?selected=x&folded=1')).status, 200);
});
