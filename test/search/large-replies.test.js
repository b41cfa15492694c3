import t from 'tap';
import { until } from '../support/basics.js';
import { hitsView, oneHit, record, records, sessionValue, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';

const PADDING = `<!--${'x'.repeat(1_100_000)}-->`;

t.test('large replies of several resources arrive whole, each at its own', async (t) => {
  const textsOf = (pid) => ['ä', '"', '語'].map((letter) => pid + letter.repeat(700_000));
  const resources = ['a', 'b', 'c', 'd', 'e', 'f'].map((pid) => ({ pid }));
  const onSearch = ({ parameters }) =>
    records(textsOf(parameters['x-fcs-context']).map((text) => record(hitsView(text))));
  const endpoint = await startEndpoint(t, { resources, onSearch });
  const results = await (await startService(t, { endpoints: [endpoint] })).client().search(endpoint.ids);
  t.same(
    results.map(
      ({ resourceHandle, records }) =>
        records.map(({ hits }) => hits.left).join() === textsOf(resourceHandle).join(),
    ),
    resources.map(() => true),
  );
});

t.test('a large reply is treated like a small one', async (t) => {
  const endpoint = await startEndpoint(t);
  const owl = await (await startService(t, { endpoints: [endpoint] })).login('owl');
  const search = async () => (await owl.search([endpoint.id('auth')]))[0];

  endpoint.onSearch = ({ token }) => oneHit(`echo ${token}`, sessionValue('crumb') + PADDING);
  t.equal((await search()).records[0].hits.left, 'echo [token]');
  endpoint.onSearch = (_request, response) => (response.writeHead(404), `<html>${PADDING}`);
  t.match((await search()).exception, { klass: 'http-status', message: 'status 404; it is an HTML page' });
  t.equal(endpoint.last('auth').parameters['x-authenticationToken'], 'crumb');
  endpoint.onSearch = (_request, response) => (response.writeHead(503, { 'retry-after': '60' }), PADDING);
  const busy = [await search(), await search()].map(({ exception }) => exception.klass);
  t.same([busy, endpoint.searches.length], [['busy', 'busy'], 3]);
});

t.test("a stopped search's reply never becomes the next one's page", async (t) => {
  const resources = ['a', 'b', 'c', 'd'].map((pid) => ({ pid }));
  const endpoint = await startEndpoint(t, {
    resources,
    onSearch: ({ parameters }) => oneHit(parameters.query, PADDING),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const stopped = await client.startSearch(endpoint.ids, { query: 'personal' });
  await until(() => endpoint.searches.length === 4);
  await client.post(`rest/search/${stopped}/stop`);
  t.same(
    (await client.search(endpoint.ids, { query: 'next' })).flatMap(({ texts }) => texts),
    Array(4).fill('next'),
  );
});
