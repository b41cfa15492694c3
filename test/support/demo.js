import { buildDemo } from '#src/demo/demo.js';
import { freePort } from './basics.js';
import { Client } from './client.js';

/** Logs in through the demo provider's own page, by the name on its button. */
export async function demoLogin(url, name) {
  const client = new Client({ url });
  const { text } = await client.get((await client.get('login')).location);
  const [, action, SAMLResponse, RelayState] = new RegExp(
    `action="([^"]*)">.*value="([^"]*)">.*value="([^"]*)"><button>${name}`,
  ).exec(text.replaceAll('</form>', '\n'));
  await client.get((await client.post(action, { form: { SAMLResponse, RelayState } })).location);
  return client;
}

export async function startDemo(t, { path = '/', large, ...settings } = {}) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}${path}`;
  const demo = await buildDemo(url, { logLevel: 'silent', ...settings }, { large });
  t.teardown(() => demo.close());
  await demo.app.listen({ host: '127.0.0.1', port });
  const resource = (name) =>
    [...demo.parts.catalogue.snapshot.resources.values()].find(({ pid }) => pid === `demo:${name}`);
  return { ...demo, url, resource, client: () => new Client({ url }), login: (name) => demoLogin(url, name) };
}
