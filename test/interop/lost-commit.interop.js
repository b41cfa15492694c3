import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import t from 'tap';
import { startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';

/** Relays to PostgreSQL. `loseCommitAfter` drops the answer to the commit that follows a statement, once. */
async function startRelay(t, database) {
  const url = new URL(database);
  const port = Number(url.port);
  let statement;
  const server = createServer((client) => {
    const postgres = connect(port, '127.0.0.1');
    let state = 'relaying';
    client.on('data', (bytes) => {
      if (statement && bytes.includes(statement)) [state, statement] = ['marked', undefined];
      else if (state === 'marked' && bytes.includes('commit')) state = 'committing';
      postgres.write(bytes);
    });
    postgres.on('data', (bytes) => (state === 'committing' ? client.destroy() : client.write(bytes)));
    client.on('error', () => undefined).on('close', () => postgres.destroy());
    postgres.on('error', () => undefined).on('close', () => client.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  url.port = server.address().port;
  return { url: url.href, loseCommitAfter: (text) => (statement = text) };
}

t.test('a page whose claim was committed unheard ends as failed, and can be asked for again', async (t) => {
  const relay = await startRelay(t, (await startPostgres(t)).url);
  const endpoint = await startEndpoint(t, { total: 30 });
  const service = await startService(t, { endpoints: [endpoint], database: relay.url });
  const client = service.client();
  const resourceId = endpoint.id('open');
  const { id } = await client.search([resourceId]);
  const loadMore = async () => (await client.post(`rest/search/${id}`, { json: { resourceId } })).status;

  relay.loseCommitAfter('update "search_results"');
  t.ok((await loadMore()) >= 500);
  t.match(await client.results(id), [{ exception: { klass: 'node-lost' }, numberOfRecordsLoaded: 10 }]);
  t.equal(await loadMore(), 201);
  t.match(await client.results(id), [{ exception: null, numberOfRecordsLoaded: 20 }]);
});
