import t from 'tap';
import {
  explain,
  hitsView,
  numberedHits,
  record,
  records,
  refusal,
  startEndpoint,
} from '../support/endpoint.js';
import { startService } from '../support/service.js';

const endpoint = await startEndpoint(t);
const service = await startService(t, { endpoints: [endpoint], search: { cacheSeconds: 0 } });
const client = service.client();
const open = endpoint.id('open');

t.test(
  'an endpoint that ignores startRecord gives each hit once, and the result says that it is cut',
  async (t) => {
    endpoint.onSearch = ({ parameters }) =>
      numberedHits({ parameters: { ...parameters, startRecord: 1 } }, 100);
    const result = await client.loadMore((await client.search([open])).id, open, 25);
    t.same([result.texts.length, new Set(result.texts).size, result.nextRecordPosition], [25, 25, -1]);
    t.match(result.diagnostics, [{ diagnostic: 'ignores startRecord' }]);

    endpoint.onSearch = () => records(Array(10).fill(record(hitsView('the same line'))), 100);
    t.equal(
      (await client.loadMore((await client.search([open])).id, open)).texts.length,
      20,
      'a corpus may repeat itself',
    );
  },
);

t.test(
  'a POST that is answered as if it had no parameters is sent again as a GET, with a new token',
  async (t) => {
    const owl = await service.login('owl');
    const query = 'a'.repeat(3000);
    for (const answer of [() => explain([]), () => refusal(7), (response) => (response.writeHead(405), '')]) {
      endpoint.onSearch = ({ method }, response) => (method === 'POST' ? answer(response) : undefined);
      t.equal((await owl.search([endpoint.id('auth')], { query }))[0].records.length, 3);
      t.not(...endpoint.searches.slice(-2).map(({ claims }) => claims.jti));
    }
    endpoint.onSearch = ({ method }, response) =>
      method === 'POST' ? explain([]) : (response.writeHead(414), '');
    t.match((await client.search([open], { query }))[0].exception.message, /by POST and by GET.*414/);
  },
);

t.test(
  'FCS-QL and Lex go to a resource that does not list the view, if its endpoint has the capability',
  async (t) => {
    endpoint.onSearch = undefined;
    for (const queryType of ['fcs', 'lex']) {
      await client.search([open], { queryType });
      t.equal(endpoint.last('open').parameters.queryType, queryType);
    }
    t.match(
      (await client.get('sru?query=cat&queryType=fcs&x-fcs-context=open')).text,
      '<adv:Span ref="s3" highlight="h1">cat<',
      'the gateway adds the view that FCS requires',
    );
  },
);

t.test('a resource that keeps failing is skipped alone', async (t) => {
  for (const [pid, status] of [
    ['open', 500],
    ['auth', 502],
  ]) {
    endpoint.onSearch = ({ parameters }, response) =>
      parameters['x-fcs-context'] === pid ? (response.writeHead(status), '') : undefined;
    const causes = [];
    for (let index = 0; index < 6; index++)
      causes.push((await client.search([endpoint.id(pid)]))[0].exception.klass);
    t.same(causes, [...Array(5).fill('http-status'), 'skipped']);
    t.equal((await client.search([endpoint.id('named')]))[0].exception, null, 'its sibling is asked');
  }
});
