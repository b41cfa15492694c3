import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Agent, request } from 'undici';
import { keyPair, start, temporaryFolder, until } from '../../support/basics.js';
import { shipped } from './shipped.js';

const MODULES = ['mpm_event', 'authn_core', 'authz_core', 'ssl', 'proxy', 'proxy_http', 'headers'];

/** shibd and Apache with the shipped example, from a private folder. */
export async function startShibboleth(t, { port, backendPort, provider, secret }) {
  const folder = temporaryFolder();
  chmodSync(folder, 0o755);
  const origin = `https://127.0.0.1:${port}`;
  const write = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
  const [tls, own] = await Promise.all([keyPair('tls'), keyPair('service')]);
  const socket = join(folder, 'shibd.sock');
  const logger = write(
    'logger',
    'log4j.rootCategory=WARN, out\nlog4j.appender.out=org.apache.log4j.ConsoleAppender\nlog4j.appender.out.layout=org.apache.log4j.BasicLayout\n',
  );
  const config = write(
    'shibboleth2.xml',
    shipped('shibboleth/shibboleth2.xml', {
      'https://search.example.org': origin,
      'https://idp.example.org/idp': provider.entityID,
      'idp.xml': write('idp.xml', provider.metadata),
      'aggregator-attributes.xml': write('attributes.xml', shipped('shibboleth/aggregator-attributes.xml')),
      'sp-key.pem': write('sp.key', own.key),
      'sp-cert.pem': write('sp.pem', own.cert),
      'clockSkew="180">': `clockSkew="180" logger="${logger}"><UnixListener address="${socket}"/>`,
    }),
  );
  const shibd = start(t, '/usr/sbin/shibd', ['-F', '-f', '-c', config]);
  await until(() => existsSync(socket)).catch((cause) => Promise.reject(new Error(shibd.output, { cause })));

  const site = shipped('shibboleth/apache.conf', {
    '*:443': `*:${port}`,
    'https://search.example.org': origin,
    '/etc/ssl/certs/search.pem': write('tls.pem', tls.cert),
    '/etc/ssl/private/search.key': write('tls.key', tls.key),
    '/var/log/apache2': folder,
    '127.0.0.1:4019': `127.0.0.1:${backendPort}`,
  });
  const main = `${MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
LoadModule mod_shib /usr/lib/apache2/modules/mod_shib.so
${process.getuid() === 0 ? 'User www-data\nGroup www-data' : ''}
ServerRoot ${folder}
ServerName 127.0.0.1
DocumentRoot ${folder}
PidFile ${folder}/apache.pid
ErrorLog ${folder}/error.log
Listen 127.0.0.1:${port}
ShibConfig ${config}
${site}`;
  // Apache signals its whole process group when it stops, so it gets one of its own.
  const apache = start(t, '/usr/sbin/apache2', ['-f', write('apache.conf', main), '-DFOREGROUND'], {
    env: { PROXY_SECRET: secret },
    detached: true,
  });

  const dispatcher = new Agent({ connect: { ca: tls.cert } });
  t.teardown(() => dispatcher.destroy());
  const metadata = await until(async () => {
    const { statusCode, body } = await request(`${origin}/Shibboleth.sso/Metadata`, { dispatcher });
    return statusCode === 200 && body.text();
  }).catch((cause) => Promise.reject(new Error(apache.output + shibd.output, { cause })));
  return { metadata, ca: tls.cert };
}
