import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, start, temporaryFolder } from '../../support/basics.js';
import { untilListening } from './web-servers.js';

/** Debian's PgBouncer in transaction mode before a PostgreSQL URL. Gives the URL that leads through it. */
export async function startPgBouncer(t, postgresUrl) {
  const [folder, port] = [temporaryFolder(), await freePort()];
  chmodSync(folder, 0o755);
  const file = join(folder, 'pgbouncer.ini');
  writeFileSync(
    file,
    `[databases]
postgres = host=127.0.0.1 port=${new URL(postgresUrl).port} user=fcs
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
`,
  );
  start(t, '/usr/sbin/pgbouncer', [...(process.getuid() === 0 ? ['-u', 'postgres'] : []), file]);
  await untilListening(port);
  return `postgres://fcs@127.0.0.1:${port}/postgres`;
}
