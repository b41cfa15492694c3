import t from 'tap';
import { startEndpoint } from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

const endpoint = await startEndpoint(t, { total: 30 });
const service = await startService(t, { endpoints: [endpoint] });
const owl = await service.login('owl');
const search = await owl.search([endpoint.id('open'), endpoint.id('named')]);
const saved = (await owl.post('api/saved', { json: { searchId: search.id } })).json;

/** The rows of the loaded lines and of all hits, each counted by title, with "!" for a problem. */
async function rowsOf(client, page) {
  const replies = [
    await client.get(`${page}/download?format=jsonl`),
    await client.post(`${page}/all-hits`, { form: { format: 'jsonl' } }),
  ];
  return replies.map(({ text }) => {
    const counts = {};
    for (const { title, problem } of text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))) {
      const key = problem ? `${title}!` : title;
      counts[key] = (counts[key] ?? 0) + 1;
    }
    return counts;
  });
}

t.test('the owner gets the loaded lines, or all hits', async (t) => {
  for (const page of [`search/${search.id}`, `saved/${saved.id}`])
    t.same(await rowsOf(owl, page), [
      { open: 10, 'open!': 1, named: 10, 'named!': 1 },
      { open: 30, named: 30 },
    ]);
});

t.test(
  'readers of a published result get restricted hits only from the endpoint, as themselves',
  async (t) => {
    await owl.post(`api/saved/${saved.id}/publish`);
    t.same(await rowsOf(service.client(), `saved/${saved.id}`), [
      { open: 10, 'open!': 1, 'named!': 1 },
      { open: 30, 'named!': 1 },
    ]);
    t.same(await rowsOf(await service.login('fox'), `saved/${saved.id}`), [
      { open: 10, 'open!': 1, 'named!': 1 },
      { open: 30, named: 30 },
    ]);
    t.equal(endpoint.last('named').claims.sub, 'fox@a.example');
  },
);
