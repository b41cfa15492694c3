import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/basics.js';
import { startDns } from './dns.js';
import { startNginx } from './web-servers.js';

/** A file of `config/` with only its addresses and paths replaced, each of which must be in it. */
export function shipped(name, replacements = {}) {
  return Object.entries(replacements).reduce(
    (text, [old, replacement]) => {
      if (!text.includes(old)) throw new Error(`config/${name} no longer has ${old}`);
      return text.replaceAll(old, replacement);
    },
    readFileSync(join(ROOT, 'config', name), 'utf8'),
  );
}

/** `config/nginx.conf` on `port`, before nodes on `hosts`. Change `dns.addresses` to move them. */
export async function startShippedNginx(t, port, hosts, nodePort) {
  const dns = await startDns(t, hosts);
  const site = ({ folder }) =>
    shipped('nginx.conf', {
      '127.0.0.11': dns.address,
      'aggregator:4019': `aggregator:${nodePort}`,
      'listen 8080': `listen 127.0.0.1:${port}`,
      '/var/log/nginx': folder,
    });
  return Object.assign(await startNginx(t, site, port), { dns });
}
