import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Documents } from '#src/database/documents.js';
import { deleteExpired } from '#src/database/expiry.js';
import { openDatabase } from '#src/database/open.js';
import { freePort, temporaryFolder } from '../support/basics.js';
import { newDatabase, startService } from '../support/service.js';

t.test('migrations run once, and a newer schema is refused', async (t) => {
  const location = await newDatabase();
  // SQLite is for one process, whose openings cannot overlap.
  const racing = process.env.TEST_POSTGRES_URL ? 5 : 1;
  const opened = await Promise.all(Array.from({ length: racing }, () => openDatabase(location)));
  opened.push(await openDatabase(location));
  t.same(await opened[0].selectFrom('migrations').selectAll().execute(), [
    { version: 1 },
    { version: 2 },
    { version: 3 },
    { version: 4 },
    { version: 5 },
    { version: 6 },
    { version: 7 },
    { version: 8 },
  ]);
  await opened[0].insertInto('migrations').values({ version: 99 }).execute();
  await Promise.all(opened.map((database) => database.destroy()));
  await t.rejects(openDatabase(location), /schema 99, which is newer/);
});

t.test('a database that cannot be opened is named, without its password', async (t) => {
  const file = join(temporaryFolder(), 'damaged.db');
  writeFileSync(file, 'This is no database. '.repeat(100));
  await t.rejects(openDatabase(file), /Cannot open the database .*damaged.db: .*not a database/);
  const port = await freePort();
  await t.rejects(openDatabase(`postgres://fcs:hunter2@127.0.0.1:${port}/fcs`), {
    message: `Cannot open the database postgres://127.0.0.1:${port}/fcs: connect ECONNREFUSED`,
  });
});

t.test('a document is taken by one caller only, and not after its time', async (t) => {
  const database = await openDatabase(await newDatabase());
  t.teardown(() => database.destroy());
  let now = 0;
  const documents = new Documents(
    { database, now: () => now, pseudonymOf: String },
    { name: 'test', lifetimeMs: 1000, maxMegabytes: 1 },
  );
  await Promise.all(['a\0', 'b'].map((id) => documents.put(id, { id }, 'owl')));
  const taken = await Promise.all([1, 2, 3].map(() => documents.take('a\0')));
  t.same(taken.filter(Boolean), [{ id: 'a\0' }]);
  now = 1000;
  t.equal(await documents.get('b'), undefined);
});

t.test('an account is deleted when its sessions and tokens have ended', async (t) => {
  const service = await startService(t);
  await service.login('fox');
  await (await service.login('owl')).script();
  const { database } = service.parts;
  const leftAfter = async (days) => {
    await deleteExpired(database, Date.now() + days * 86_400_000);
    return (await database.selectFrom('accounts').select('profile').execute())
      .map(({ profile }) => JSON.parse(profile).userID)
      .sort();
  };
  t.same(await leftAfter(0), ['fox@a.example', 'owl@a.example']);
  t.same(await leftAfter(1), ['owl@a.example']);
  t.same(await leftAfter(31), []);
});

t.test('when documents fill their table, the heaviest callers lose their large and old ones', async (t) => {
  const database = await openDatabase(await newDatabase());
  t.teardown(() => database.destroy());
  let now = 0;
  const storage = { database, now: () => now++, pseudonymOf: String };
  const documents = new Documents(storage, { name: 'test', lifetimeMs: 60_000, maxMegabytes: 1 });
  await documents.put('other', 'x'.repeat(20_000), 'owl');
  await documents.put('neighbour', 'small', 'greedy 0');
  for (let index = 0; index < 200; index++)
    await documents.put(`d${index}`, 'x'.repeat(30_000), `greedy ${index % 8}`);
  const kept = await Promise.all(['other', 'neighbour', 'd199', 'd100'].map((id) => documents.get(id)));
  t.same(kept.map(Boolean), [true, true, true, false]);
  const rows = await database.selectFrom('documents').select('value').execute();
  t.ok(rows.reduce((sum, { value }) => sum + value.length, 0) < 1.1 * 2 ** 20);
});
