import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, must, start, temporaryFolder } from '../../support/basics.js';
import { untilListening } from './web-servers.js';

export const [USER, PASSWORD] = ['fcs', 'open-sesame'];

async function run(t, command, args, configuration) {
  const [port, folder] = [await freePort(), temporaryFolder()];
  // The proxies drop their privileges.
  chmodSync(folder, 0o777);
  writeFileSync(join(folder, 'proxy.conf'), await configuration(port, folder));
  const server = start(t, command, [...args, join(folder, 'proxy.conf')], { detached: true });
  t.teardown(() => server.stop('SIGKILL'));
  await untilListening(port).catch(() => Promise.reject(new Error(server.output)));
  return {
    url: (password = PASSWORD) => `http://${USER}:${password}@127.0.0.1:${port}`,
    log: () => readFileSync(join(folder, 'proxy.log'), 'utf8'),
  };
}

/** Debian's Squid, with a password. It alone knows the name corpus.example, and it logs every header that it sees. */
export const startSquid = (t) =>
  run(t, '/usr/sbin/squid', ['-N', '-f'], async (port, folder) => {
    writeFileSync(join(folder, 'hosts'), '127.0.0.1 corpus.example\n');
    writeFileSync(join(folder, 'users'), `${USER}:${await must('openssl', ['passwd', '-apr1', PASSWORD])}`);
    return `http_port 127.0.0.1:${port}
visible_hostname proxy.example
dns_nameservers 127.0.0.1
hosts_file ${folder}/hosts
pid_filename none
pinger_enable off
cache deny all
cache_mem 0
max_filedescriptors 1024
cache_log ${folder}/cache.log
logformat full %rm %ru %>h
access_log stdio:${folder}/proxy.log full
auth_param basic program /usr/lib/squid/basic_ncsa_auth ${folder}/users
acl known proxy_auth REQUIRED
http_access allow known
`;
  });

/** Debian's Tinyproxy, with a password. */
export const startTinyproxy = (t) =>
  run(
    t,
    'tinyproxy',
    ['-d', '-c'],
    (port, folder) =>
      `Port ${port}\nListen 127.0.0.1\nBasicAuth ${USER} ${PASSWORD}\nLogFile "${folder}/proxy.log"\nLogLevel Connect\n`,
  );
