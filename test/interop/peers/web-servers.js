import { chmodSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { once } from 'node:events';
import { freePort, keyPair, start, temporaryFolder, until } from '../../support/basics.js';

export const untilListening = (port, host = '127.0.0.1') =>
  until(async () => {
    const socket = connect(port, host);
    await once(socket, 'connect');
    return socket.destroy();
  });

/** A folder that the servers' own users can read, with the tests' certificate and key in `tls.pem`. */
async function serverFolder() {
  const folder = temporaryFolder();
  chmodSync(folder, 0o755);
  const { key, cert } = await keyPair('tls');
  writeFileSync(join(folder, 'tls.pem'), cert + key);
  return folder;
}

async function run(t, port, folder, command, args, reloadSignal) {
  const server = {
    port,
    folder,
    origin: `https://127.0.0.1:${port}`,
    async start() {
      server.process = start(t, command, args, { detached: true });
      await untilListening(port).catch(() => Promise.reject(new Error(server.process.output)));
    },
    reload: () => process.kill(server.process.pid, reloadSignal),
    restart: () => server.process.stop().then(server.start),
  };
  await server.start();
  return server;
}

/** Debian's nginx. `site` gives the content of its `http` block. */
export async function startNginx(t, site, port) {
  port ??= await freePort();
  const folder = await serverFolder();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  );
  const file = join(folder, 'nginx.conf');
  writeFileSync(
    file,
    `daemon off; pid ${folder}/nginx.pid; events {} http { access_log off; ${temporary.join(' ')} ${site({ port, folder })} }`,
  );
  return run(t, port, folder, '/usr/sbin/nginx', ['-e', 'stderr', '-c', file], 'SIGHUP');
}

/** nginx with TLS and HTTP/2 before `upstream`. Its `access.log` has each request's protocol and connection. */
export const startNginxBefore = (t, upstream, directives = '') =>
  startNginx(
    t,
    ({ port, folder }) => `log_format brief '$server_protocol $connection';
    server {
      listen 127.0.0.1:${port} ssl http2; ssl_certificate ${folder}/tls.pem; ssl_certificate_key ${folder}/tls.pem;
      access_log ${folder}/access.log brief; ${directives}
      location / { proxy_pass ${upstream}; }
    }`,
  );

/** The same with Debian's Apache. */
export async function startApacheBefore(t, upstream, directives = '') {
  const [port, folder] = [await freePort(), await serverFolder()];
  const modules = ['mpm_event', 'authz_core', 'ssl', 'http2', 'proxy', 'proxy_http'];
  const file = join(folder, 'apache.conf');
  writeFileSync(
    file,
    `${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
ServerName 127.0.0.1
Listen 127.0.0.1:${port}
${process.getuid() === 0 ? 'User www-data\nGroup www-data' : ''}
PidFile ${folder}/apache.pid
ErrorLog ${folder}/error.log
CustomLog ${folder}/access.log "%H %{remote}p"
Protocols h2 http/1.1
SSLEngine on
SSLCertificateFile ${folder}/tls.pem
ProxyPass / ${upstream}/
${directives}
`,
  );
  return run(t, port, folder, '/usr/sbin/apache2', ['-d', folder, '-f', file, '-DFOREGROUND'], 'SIGUSR1');
}
