import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { keyPair } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { FAULTS } from '../support/faults.js';
import { prepareService, serve } from '../support/service.js';

t.test('each broken endpoint costs its own result, names its cause, and memory stays bounded', async (t) => {
  const resources = ['a', 'b', 'c', 'd'].map((pid) => ({ pid, restriction: 'authOnly' }));
  const broken = await Promise.all(
    Object.values(FAULTS).map(({ answer }) => startEndpoint(t, { resources, onSearch: answer })),
  );
  const [good, impostor] = await Promise.all([
    startEndpoint(t, { resources }),
    startEndpoint(t, { resources }),
  ]);
  const endpoints = [good, impostor, ...broken];
  const service = await prepareService({ endpoints, search: { timeoutSeconds: 15 } });
  const probe = join(service.folder, 'peak.mjs');
  writeFileSync(probe, "process.on('exit', () => console.log(`peak ${process.resourceUsage().maxRSS}`));");
  const node = await serve(t, service, { env: { NODE_OPTIONS: `--import=${pathToFileURL(probe)}` } });
  impostor.server.setSecureContext(await keyPair('untrusted'));
  impostor.server.closeAllConnections();

  const results = await (await service.login('owl')).search(endpoints.flatMap(({ ids }) => ids));
  const of = ({ url }) => results.filter(({ endpointUrl }) => endpointUrl === url);
  t.same(
    of(good).map(({ records }) => records.length),
    [3, 3, 3, 3],
  );
  t.match(of(impostor)[0].exception.message, 'certificate cannot be verified');
  t.equal(impostor.searches.length, 0, 'no token went there');
  for (const [index, [name, { cause }]] of Object.entries(FAULTS).entries()) {
    const messages = of(broken[index]).map(({ exception }) => exception?.message);
    t.ok(
      messages.every(Boolean) && messages.some((message) => cause.test(message)),
      `${name}: ${messages[0]}`,
    );
  }
  t.equal(await node.stop(), 0);
  const megabytes = Math.round(/peak (\d+)/.exec(node.output)[1] / 1024);
  t.ok(megabytes < 400, `the peak was ${megabytes} MB`);
});
