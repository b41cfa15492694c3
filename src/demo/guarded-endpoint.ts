import { once } from 'node:events';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { parseGuardConfig } from '../config/guard.js';
import { buildGuard } from '../guard/guard.js';
import type { Log } from '../log/log.js';
import { withDescendants } from '../sru/model.js';
import type { Centre, Corpus } from './corpora.js';
import { startEndpoint, type DemoEndpoint, type EndpointSetup } from './endpoint.js';

const unrestricted = (corpus: Corpus): Corpus => ({
  ...corpus,
  restriction: 'none',
  children: corpus.children.map(unrestricted),
});

/** Starts an endpoint that knows of no restrictions, and the guard in front of it. `tlsFile` holds the certificate. */
export async function startGuardedEndpoint(
  centre: Centre,
  setup: EndpointSetup,
  tlsFile: string,
  log: Log,
): Promise<DemoEndpoint> {
  const upstream = await startEndpoint({ ...centre, corpora: centre.corpora.map(unrestricted) }, setup);
  const server = createServer(setup.tls).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/sru`;
  const settings = {
    publicUrl: url,
    upstream: upstream.url,
    network: { certificateAuthorities: [tlsFile] },
    aggregators: [{ issuer: setup.issuer }],
    resources: withDescendants(centre.corpora).map(({ pid, restriction }) => ({ pid, restriction })),
  };
  const guard = await buildGuard(parseGuardConfig(JSON.stringify(settings), 'guard.json'), log);
  server.on('request', guard.handle);
  return {
    url,
    close() {
      server.close().closeAllConnections();
      upstream.close();
      void guard.close();
    },
  };
}
