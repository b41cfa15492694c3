import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import t from 'tap';
import { cli, must, start, temporaryFolder, untilReady } from '../support/basics.js';
import { oneHit, startEndpoint } from '../support/endpoint.js';
import { newDatabase, prepareService, serve } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';
import { mainOf, skip } from './peers/releases.js';

const postgres = await startPostgres(t, { tls: true });
const endpoint = await startEndpoint(t, { onSearch: () => oneHit('a\tb \\N \\t "語" 𐌰 <h:Hit>\\.</h:Hit>') });
const DATABASES = {
  SQLite: () => join(temporaryFolder(), 'aggregator.db'),
  PostgreSQL: () => newDatabase(postgres.url),
};
const NO_PROGRAMS = { PATH: temporaryFolder() };

async function query(database, text) {
  const client = new pg.Client(database);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

/** Stores some of everything, and gives the function that reads it back. */
async function fill(service) {
  const owl = await service.login('owl');
  const script = await owl.script(['read']);
  const { id: searchId } = await owl.search(endpoint.ids, { query: 'line\nbreak \\' });
  const { id } = (await owl.post('api/saved', { json: { searchId, name: '007' } })).json;
  const group = (await owl.post('api/groups', { json: { name: '\\N' } })).json;
  for (let index = 0; index < 120; index++)
    await owl.post(`api/groups/${group.id}/members`, { json: { userID: `m${index}@a.example` } });
  return async () => [
    (await script.get(`api/saved/${id}`)).json,
    (await (await service.login('owl')).get('api/groups')).json,
  ];
}

const command = (service, name, file, env) => cli([name, file, '--config', service.file], { env });

t.test('a site moves from SQLite to PostgreSQL and back, with no client programs', async (t) => {
  const service = await prepareService({ endpoints: [endpoint], database: DATABASES.SQLite() });
  let node = await serve(t, service);
  const read = await fill(service);
  const before = await read();
  t.match(before, [{ name: '007', results: { length: 3 } }, [{ members: { length: 120 } }]]);
  for (const kind of ['PostgreSQL', 'PostgreSQL', 'SQLite']) {
    const file = join(temporaryFolder(), 'backup.tgz');
    t.match(await command(service, 'backup', file, NO_PROGRAMS), { code: 0 });
    await node.stop();
    service.configure({ database: await DATABASES[kind]() });
    t.match(await command(service, 'restore', file, NO_PROGRAMS), { code: 0 });
    node = await serve(t, service);
    t.same(await read(), before, kind);
  }
});

t.test('a backup checks the server as strictly as the service does', async (t) => {
  const database = await DATABASES.PostgreSQL();
  const service = await prepareService({ database });
  await (await serve(t, service)).stop();
  const backup = (more) => (
    service.configure({ database: `${database}&${more}` }),
    command(service, 'backup', join(service.folder, 'backup.tgz'))
  );
  t.match(await backup('sslmode=require'), { code: 1, stderr: /certificate.*sslrootcert/ });
  t.match(await backup(`sslmode=require&sslrootcert=${join(service.folder, 'tls.pem')}`), { code: 0 });
});

t.test(
  'going back from a newer schema sets it aside, with an account that refers to a later one',
  async (t) => {
    const database = await DATABASES.PostgreSQL();
    const service = await prepareService({ database });
    await (await serve(t, service)).stop();
    const file = join(service.folder, 'backup.tgz');
    await query(
      database,
      `insert into accounts (id, profile, expires_at, merged_into)
      select n, '{}', 9e12, case when n = 1 then '300' end from generate_series(1, 300) as n`,
    );
    t.match(await command(service, 'backup', file), { code: 0 });
    await query(database, 'insert into migrations values (999); alter table accounts add column newer text');
    t.match(await command(service, 'backup', `${file}.2`), { code: 1, stderr: 'has schema 999' });
    t.match(await command(service, 'restore', file), { code: 0, stdout: /before is in .*\.tgz/ });
    t.same(await query(database, 'select id, merged_into from accounts where merged_into is not null'), [
      { id: '1', merged_into: '300' },
    ]);
  },
);

t.test('a restore that PostgreSQL cannot make says what stands in its way', async (t) => {
  const database = await DATABASES.PostgreSQL();
  const service = await prepareService({ database });
  await (await serve(t, service)).stop();
  const file = join(service.folder, 'backup.tgz');
  await command(service, 'backup', file);
  await query(database, 'create view own_report as select id from accounts');
  t.match(await command(service, 'restore', file), { code: 1, stderr: /Nothing was changed.*own_report/ });
  await query(database, 'drop view own_report; delete from migrations');
  t.match(await command(service, 'restore', file), { code: 1, stderr: /is damaged.*an empty database/ });
});

for (const [kind, database] of Object.entries(DATABASES)) {
  t.test(`a backup that release 1.0 made of ${kind} restores`, { skip }, async (t) => {
    const service = await prepareService({ endpoints: [endpoint], database: await database() });
    const release = (...args) => [mainOf('38c4d0f'), ...args, '--config', service.file];
    const old = start(t, process.execPath, release('serve'));
    await untilReady(service.url);
    const read = await fill(service);
    const before = await read();
    const file = join(service.folder, 'backup.tgz');
    await must(process.execPath, release('backup', file));
    await old.stop();

    // pg_restore 17 begins its script with a setting that older servers refuse.
    const programs = temporaryFolder();
    const real = (await must('sh', ['-c', 'command -v pg_restore'])).trim();
    const script = `#!/bin/sh\nPATH='${process.env.PATH}'\n${real} "$@" || exit\nfor a; do case $a in --file=*) sed -i '1i SET transaction_timeout = 0;' "\${a#--file=}";; esac; done\n`;
    writeFileSync(join(programs, 'pg_restore'), script, { mode: 0o755 });
    service.configure({ database: await DATABASES.PostgreSQL() });
    if (kind === 'PostgreSQL')
      t.match(await command(service, 'restore', file, NO_PROGRAMS), {
        code: 1,
        stderr: 'needs a pg_restore',
      });
    t.match(await command(service, 'restore', file, { PATH: programs }), { code: 0 });
    await serve(t, service);
    t.same(await read(), before);
  });
}
