import {
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { cli, ROOT, start, temporaryFolder, until } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { newDatabase, prepareService, serve } from '../support/service.js';

const endpoint = await startEndpoint(t);
const service = await prepareService({ endpoints: [endpoint] });
const file = join(service.folder, 'backup.tgz');
const keys = join(service.folder, 'keys');
const command = (...args) => cli([...args, '--config', service.file]);
const statusOf = async (client, path = 'api/saved') => (await client.get(path)).status;
const kid = async () => (await service.client().get('.well-known/jwks.json')).json.keys[0].kid;

t.test('a backup of the running service is restored after a crash', async (t) => {
  let node = await serve(t, service);
  const owl = await service.login('owl');
  const revoked = await owl.script(['read']);
  const saved = (await owl.post('api/saved', { json: { searchId: (await owl.search(endpoint.ids)).id } }))
    .json;
  const firstKey = await kid();
  t.match(await command('backup', file), { code: 0, stdout: 'signing-keys.json, server-secret, saml.pem' });
  t.equal(statSync(file).mode & 0o777, 0o600);

  const later = await owl.script(['read']);
  await owl.delete(`api/tokens/${revoked.tokenId}`);
  await owl.delete(`api/saved/${saved.id}`);
  await command('keys', 'rotate');
  t.match(await command('restore', file), { code: 1, stderr: 'The service is running' });
  t.equal(await statusOf(later), 200);

  await node.stop('SIGKILL');
  const { code, stdout } = await command('restore', file);
  t.equal(code, 0);
  t.match(
    stdout,
    /All login sessions have ended[^]*revoked since the backup are back.*revoke-tokens[^]*the active signing key is/,
  );
  node = await serve(t, service);
  t.same(
    [await statusOf(owl), await statusOf(later), await statusOf(revoked), await kid()],
    [401, 401, 200, firstKey],
  );
  t.equal((await revoked.get(`api/saved/${saved.id}`)).json.results[2].hits.length, 3);
  t.match(await command('revoke-tokens'), { code: 0, stdout: '1 personal tokens' });
  t.equal(await statusOf(revoked), 401);
  await node.stop();

  const [oldDatabase, oldKeys] = [...stdout.matchAll(/before is in (.*)/g)].map(([, path]) => path);
  t.same([existsSync(oldDatabase), readdirSync(oldKeys)], [true, ['signing-keys.json']]);
  if (!process.env.TEST_POSTGRES_URL) {
    const { database } = service.settings;
    service.configure({ database: oldDatabase });
    node = await serve(t, service);
    t.equal(await statusOf(later), 200, 'what was set aside is whole, with its write-ahead log');
    await node.stop();
    service.configure({ database });
  }

  // A new machine has neither keys nor data.
  rmSync(keys, { recursive: true });
  if (!process.env.TEST_POSTGRES_URL) rmSync(dirname(service.settings.database), { recursive: true });
  t.match(await command('restore', file, '--revoke-tokens'), { code: 0, stdout: 'are revoked' });
  await serve(t, service);
  t.same(
    [await statusOf(revoked), await kid(), (await (await service.login('owl')).get('api/saved')).json.length],
    [401, firstKey, 1],
  );
});

t.test('a wrong file is refused, and nothing is changed', async (t) => {
  const bytes = readFileSync(file);
  const contents = {
    cut: bytes.subarray(0, bytes.length - 200),
    text: 'hello',
    empty: '',
    flipped: Buffer.from(bytes).fill(7, 3000, 3010),
  };
  const before = readdirSync(keys);
  for (const [name, content] of Object.entries(contents)) {
    writeFileSync(join(service.folder, name), content);
    t.match(
      await command('restore', join(service.folder, name)),
      { code: 1, stderr: 'cannot be read as a backup' },
      name,
    );
  }
  t.same(readdirSync(keys), before);
  t.match(await command('backup', service.file), { code: 1, stderr: 'exists and is no backup' });
  t.match(await command('backup', join(service.folder, 'no/such')), { code: 1, stderr: 'Cannot write in' });
  service.configure({ database: await newDatabase() });
  t.match(await command('backup', file), { code: 1, stderr: 'nothing to back up' });
  t.same(readFileSync(file), bytes);
});

t.test(
  'a command that dies while it changes the keys holds up no other, and leaves no key behind',
  async (t) => {
    const script = `import { writeFileSync } from 'node:fs';
    import { withKeysLocked } from '#src/tokens/key-file.js';
    await withKeysLocked(process.argv[1], () => {
      writeFileSync(process.argv[1] + '/signing-keys.json.1.tmp', 'a key');
      console.log('locked');
      return new Promise((resolve) => setTimeout(resolve, 100_000));
    });`;
    const holder = start(t, process.execPath, ['--input-type=module', '-e', script, keys], { cwd: ROOT });
    await until(() => holder.output.includes('locked'));
    t.match(await command('keys', 'rotate'), { code: 1, stderr: 'Another command is changing the keys' });
    await holder.stop('SIGKILL');
    t.equal((await command('keys', 'rotate')).code, 0);
    t.same(
      readdirSync(keys).filter((name) => name.startsWith('signing')),
      ['signing-keys.json'],
    );
  },
);

t.test(
  'a restore refuses under a stalled node, and keeps the database where its link or URL points',
  async (t) => {
    const real = await newDatabase();
    const database = process.env.TEST_POSTGRES_URL
      ? `${real}&statement_timeout=9000`
      : join(temporaryFolder(), 'link.db');
    if (!process.env.TEST_POSTGRES_URL) (writeFileSync(real, ''), symlinkSync(real, database));
    const other = await prepareService({ database });
    const run = (name) => cli([name, join(other.folder, 'backup.tgz'), '--config', other.file]);
    const node = await serve(t, other);
    t.match(await run('backup'), { code: 0 });
    process.kill(node.pid, 'SIGSTOP');
    t.match(await run('restore'), { code: 1, stderr: 'The service is running' });
    process.kill(node.pid, 'SIGCONT');
    await node.stop();
    t.match(await run('restore'), { code: 0 });
    if (!process.env.TEST_POSTGRES_URL) t.ok(lstatSync(database).isSymbolicLink());
  },
);
