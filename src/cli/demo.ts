import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import type { Config } from '../config/schema.js';
import { listenError } from './listen.js';
import { listenUntilStopped } from './serve.js';

/** The demo's address is part of its configuration, so the port must be known before it is built. */
async function usablePort(listen: Config['listen']): Promise<number> {
  const probe = createServer().listen(listen);
  await once(probe, 'listening').catch((error: unknown) => Promise.reject(listenError(error, listen)));
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

const SMALL_TOUR = `  1. Search for "radio". Some resources are locked, and say why.
  2. Log in as Demo Fox and search again. At the lock of the Court Transcripts, read the terms and apply.
  3. Log in as Demo Owl, open Licences, and approve the request.
  4. Log in as Demo Fox and search: now the Court Transcripts give hits.
  5. Try the query types Advanced, with [pos="ADJ"] [pos="NOUN"], and Lexical, with lemma = radio.
  6. Log in as the other accounts. The account page says what each identifier opens, and makes a token for curl.

The Demo Institute's endpoint checks nothing itself. The guard (docs/endpoints.md) protects its Licensed Novels.`;

const LARGE_TOUR = `  1. Search for any word. The hits are made up. Some endpoints are slow or down, and some resources are locked.
  2. Log in as Demo Owl and search again: now most of the locked ones give hits.
  3. Filter the resources by language, and press "Select only these".`;

export async function demo({
  host,
  port: wanted,
  large,
}: Config['listen'] & { large?: boolean }): Promise<void> {
  const port = await usablePort({ host, port: wanted });
  const url = `http://${host === 'localhost' ? host : '127.0.0.1'}:${port}/`;
  const { buildDemo } = await import('../demo/demo.js');
  const running = await buildDemo(url, {}, { large });
  const restricted = [...running.parts.catalogue.snapshot.resources.values()].find(
    ({ restriction }) => restriction !== 'none',
  );

  await listenUntilStopped(running, { host, port }, () =>
    console.log(`The demo is running at ${url}

${large ? LARGE_TOUR : SMALL_TOUR}

To see how an endpoint guards its corpora, run in another terminal:
  npx fcs-aggregator check-endpoint ${restricted?.endpoint.url} --query radio --config ${running.configFile}

Ctrl-C stops the demo and deletes its keys and data.`),
  );
}
