import { chownSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, keyPair, must, start, temporaryFolder, until } from '../../support/basics.js';

const VERSIONS = '/usr/lib/postgresql';

/** A new PostgreSQL cluster from Debian's package, which can be stopped and started again. */
export async function startPostgres(t, { tls = false } = {}) {
  const program = (name) => join(VERSIONS, readdirSync(VERSIONS).sort().at(-1), 'bin', name);
  const folder = temporaryFolder();
  const port = String(await freePort());
  const options = { cwd: folder };
  // It refuses to run as root.
  if (process.getuid() === 0) {
    [options.uid, options.gid] = await Promise.all(
      ['-u', '-g'].map(async (flag) => Number(await must('id', [flag, 'postgres']))),
    );
    chownSync(folder, options.uid, options.gid);
  }
  await must(
    program('initdb'),
    ['-D', 'data', '-U', 'fcs', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    options,
  );

  if (tls) {
    const { key, cert } = await keyPair('tls');
    for (const [name, text] of [
      ['server.key', key],
      ['server.crt', cert],
    ]) {
      writeFileSync(join(folder, 'data', name), text, { mode: 0o600 });
      if (options.uid) chownSync(join(folder, 'data', name), options.uid, options.gid);
    }
  }

  let server;
  const postgres = {
    url: `postgres://fcs@127.0.0.1:${port}/postgres`,
    stop: () => server.stop('SIGINT'),
    async start() {
      server = start(
        t,
        program('postgres'),
        ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', folder, '-N', '300', ...(tls ? ['-l'] : [])],
        options,
      );
      postgres.pid = server.pid;
      t.teardown(postgres.stop);
      await until(() => server.output.includes('ready to accept connections'));
    },
  };
  await postgres.start();
  return postgres;
}
