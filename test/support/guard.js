import { createPrivateKey, createPublicKey, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { SignJWT } from 'jose';
import { Agent, fetch } from 'undici';
import { parseGuardConfig } from '#src/config/guard.js';
import { buildGuard } from '#src/guard/guard.js';
import { createLog } from '#src/log/log.js';
import { keyPair, temporaryFolder } from './basics.js';

export const ISSUER = 'https://search.example.org/';

export const RULES = [
  { pid: 'news', restriction: 'authOnly' },
  { pid: 'sample', restriction: 'none' },
  { pid: 'drafts', restriction: 'personalIdentifier' },
  { pid: 'letters', restriction: 'personalIdentifier', admit: ['owl@a.example'] },
  { pid: 'mixed-secret', restriction: 'authOnly' },
];

export async function publicKeyFile(name = 'signing') {
  const file = join(temporaryFolder(), 'public.pem');
  writeFileSync(file, createPublicKey((await keyPair(name)).key).export({ type: 'spki', format: 'pem' }));
  return file;
}

export async function tokenFor(aud, claims, keyName = 'signing') {
  const iat = Math.floor(Date.now() / 1000);
  return new SignJWT({ iss: ISSUER, aud, sub: '', iat, exp: iat + 300, jti: randomUUID(), ...claims })
    .setProtectedHeader({ alg: 'RS256' })
    .sign(createPrivateKey((await keyPair(keyName)).key));
}

/** The guard in this process, on https. `settings` may be a function of its URL, which is known before it is built. */
export async function startGuard(t, upstream, settings = {}) {
  const tls = await keyPair('tls');
  const server = createServer(tls);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const url = `https://127.0.0.1:${server.address().port}/sru`;
  const config = {
    publicUrl: url,
    upstream: upstream.url,
    aggregators: [{ issuer: ISSUER, publicKey: await publicKeyFile() }],
    resources: RULES,
    ...(typeof settings === 'function' ? await settings(url) : settings),
  };
  const log = [];
  const logger = createLog('info', { write: (line) => log.push(JSON.parse(line)) });
  const guard = await buildGuard(parseGuardConfig(JSON.stringify(config), 'guard.json'), logger);
  server.on('request', guard.handle);
  const dispatcher = new Agent({ connect: { ca: tls.cert } });
  t.teardown(() => Promise.all([guard.close(), dispatcher.destroy()]));

  const send = (parameters, init) => fetch(`${url}?${parameters}`, { dispatcher, ...init });
  /** The resources whose text came, and the numbers of the diagnostics. `claims` may also be a whole token. */
  async function search(context, claims, more = '') {
    const token = typeof claims === 'object' ? await tokenFor(url, claims) : claims;
    const parameters = `query=text${context === undefined ? '' : `&x-fcs-context=${context}`}${more}`;
    const text = await (
      await send(parameters, { headers: token && { authentication: `Bearer ${token}` } })
    ).text();
    const found = [/text of (\S+) /g, /diagnostic\/((?:1\/)?\d+)</g].flatMap((pattern) => [
      ...text.matchAll(pattern),
    ]);
    return [...new Set(found.map(([, value]) => value))].join(' ');
  }
  const reload = (more) =>
    guard.reload(parseGuardConfig(JSON.stringify({ ...config, ...more }), 'guard.json'));
  return { url, log, send, search, refresh: guard.refresh, reload };
}
