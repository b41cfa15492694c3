import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { startEndpoint } from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

t.test(
  "a resource's lines wait for those that are being loaded, since the official frontend asks only once",
  async (t) => {
    const endpoint = await startEndpoint(t, { total: 50 });
    const client = (await startService(t, { endpoints: [endpoint] })).client();
    const resourceId = endpoint.id('open');
    const { id } = await client.search([resourceId]);
    const afterLoadMore = async () => {
      await client.post(`rest/search/${id}`, { form: { resourceId } });
      const [{ inProgress, records }] = (
        await client.get(`rest/search/${id}?resourceId=${encodeURIComponent(resourceId)}`)
      ).json.results;
      return [inProgress, records.length];
    };
    endpoint.onSearch = () => sleep(50);
    t.same(await afterLoadMore(), [false, 20]);
    endpoint.onSearch = () => null;
    t.same(await afterLoadMore(), [true, 20], 'but not for ever');
  },
);
