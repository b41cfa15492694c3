import { join } from 'node:path';
import pg from 'pg';
import t from 'tap';
import { cli } from '../support/basics.js';
import { prepareService, startService } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';

const [plain, encrypted] = await Promise.all([startPostgres(t), startPostgres(t, { tls: true })]);
const authority = join((await prepareService()).folder, 'tls.pem');

/** Whether the service's connections use TLS, as the server sees them. */
async function usesTls(t, server, query) {
  const name = `fcs${Math.random().toString(36).slice(2)}`;
  const service = await startService(t, { database: `${server.url}?${query}&application_name=${name}` });
  await service.login('owl');
  const client = new pg.Client(server.url);
  await client.connect();
  const { rows } = await client.query(
    'select distinct ssl from pg_stat_ssl join pg_stat_activity using (pid) where application_name = $1',
    [name],
  );
  await Promise.all([client.end(), service.stop()]);
  return rows.map(({ ssl }) => ssl);
}

t.test('sslmode=prefer uses TLS where the server offers it, as psql does', async (t) => {
  t.same(await usesTls(t, plain, 'sslmode=prefer'), [false]);
  t.same(await usesTls(t, encrypted, 'sslmode=prefer'), [true]);
  t.same(await usesTls(t, encrypted, 'sslmode=disable'), [false]);
});

t.test('sslmode=require verifies the certificate, and no-verify does not', async (t) => {
  t.same(await usesTls(t, encrypted, `sslmode=require&sslrootcert=${authority}`), [true]);
  t.same(await usesTls(t, encrypted, 'sslmode=no-verify'), [true]);
  for (const [server, remedy] of [
    [encrypted, /sslrootcert/],
    [plain, /sslmode/],
  ]) {
    const { file } = await prepareService({ database: `${server.url}?sslmode=require` });
    t.match(await cli(['serve', '--config', file]), { code: 1, stderr: remedy });
  }
});

t.test('several hosts are refused with the remedy', async (t) => {
  const { file } = await prepareService({ database: 'postgres://fcs:hidden@127.0.0.1:1,127.0.0.1:2/fcs' });
  for (const command of ['check-config', 'serve'])
    t.match(await cli([command, '--config', file]), {
      code: 1,
      stderr: /^(?!.*hidden).*several hosts.*follows a failover/s,
    });
});

t.test(
  "psql's keyword form and an unencoded password are refused, and the password is not shown",
  async (t) => {
    for (const [database, stderr] of [
      ['host=127.0.0.1 dbname=fcs password=hidden', /^(?!.*hidden).*only postgres:/s],
      ['postgres://fcs:p@hidden/w#1@127.0.0.1:1/fcs', /^(?!.*hidden).*percent-encode/s],
    ])
      t.match(await cli(['check-config', '--config', (await prepareService({ database })).file]), {
        code: 1,
        stderr,
      });
  },
);
