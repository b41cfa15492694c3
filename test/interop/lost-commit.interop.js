import t from 'tap';
import { startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';
import { startRelay } from './peers/relay.js';

t.test('a page whose claim was committed unheard ends as failed, and can be asked for again', async (t) => {
  const relay = await startRelay(t, (await startPostgres(t)).url);
  const endpoint = await startEndpoint(t, { total: 30 });
  const service = await startService(t, { endpoints: [endpoint], database: relay.url });
  const client = service.client();
  const resourceId = endpoint.id('open');
  const { id } = await client.search([resourceId]);
  const loadMore = async () => (await client.post(`rest/search/${id}`, { json: { resourceId } })).status;

  let claiming;
  relay.onSend = (bytes, link) => {
    if (bytes.includes('update "search_results"')) claiming = link;
    else if (link === claiming && bytes.includes('commit'))
      [link.losesAnswer, relay.onSend] = [true, undefined];
  };
  t.ok((await loadMore()) >= 500);
  t.match(await client.results(id), [{ exception: { klass: 'node-lost' }, numberOfRecordsLoaded: 10 }]);
  t.equal(await loadMore(), 201);
  t.match(await client.results(id), [{ exception: null, numberOfRecordsLoaded: 20 }]);
});
