import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import t from 'tap';
import { DatabaseUnavailableError } from '#src/database/errors.js';
import { openDatabase } from '#src/database/open.js';
import { ROOT, start, temporaryFolder, until } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { prepareService, serve } from '../support/service.js';

const newFile = () => join(temporaryFolder(), 'aggregator.db');
const write = (database, url) => database.insertInto('endpoint_keys').values({ url, kid: '' }).execute();
const urlsIn = async (database) =>
  (await database.selectFrom('endpoint_keys').select('url').orderBy('url').execute()).map(({ url }) => url);

/** Another program, which holds the write lock until it is stopped. */
async function lock(t, file) {
  const script = `const database = new (require('libsql'))(process.argv[1]);
    database.exec('pragma busy_timeout = 20000; begin immediate');
    console.log('locked');
    setInterval(() => database, 1000);`;
  const holder = start(t, process.execPath, ['-e', script, file], { cwd: ROOT });
  await until(() => holder.output.includes('locked'));
  return holder;
}

t.test(
  "under another program's lock, reads pass the writes that wait, and those all fail together",
  async (t) => {
    const file = newFile();
    const database = await openDatabase(file);
    t.teardown(() => database.destroy());
    const holder = await lock(t, file);
    const order = [];
    const failing = (work) => work.catch((error) => order.push(error instanceof DatabaseUnavailableError));
    const writes = Array.from({ length: 100 }, (_, index) =>
      failing(
        index % 2
          ? write(database, `lost ${index}`)
          : database.transaction().execute((own) => write(own, `lost ${index}`)),
      ),
    );
    await new Promise(setImmediate);
    order.push(await urlsIn(database));
    await Promise.all(writes);
    t.same(order, [[], ...Array(100).fill(true)]);

    await holder.stop();
    await write(database, 'a');
    await database.transaction().execute((own) => write(own, 'b'));
    t.same(await urlsIn(database), ['a', 'b']);
  },
);

t.test('under such a lock the service searches and reads, refuses changes, and stops', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await prepareService({ endpoints: [endpoint], database: newFile() });
  const node = await serve(t, service);
  const owl = await service.login('owl');
  const script = await owl.script();
  await lock(t, service.settings.database);
  const changes = Array.from({ length: 30 }, () => owl.post('api/groups', { json: { name: 'a' } }));
  t.match(await script.search(endpoint.ids), Array(3).fill({ numberOfRecordsLoaded: 3 }));
  t.equal((await owl.get('api/saved')).status, 200);
  t.same([...new Set((await Promise.all(changes)).map(({ status }) => status))], [503]);
  t.equal(await node.stop(), 0);
});

t.test('a thread that dies is replaced, and its transaction is lost as a whole', async (t) => {
  const posted = t.capture(Worker.prototype, 'postMessage', Worker.prototype.postMessage);
  const database = await openDatabase(newFile());
  t.teardown(() => database.destroy());
  const worker = posted().at(-1).receiver;
  await write(database, 'before');
  const transaction = database.transaction().execute(async (own) => {
    await write(own, 'first half');
    await worker.terminate();
    await until(() => urlsIn(database));
    await write(own, 'second half');
  });
  await t.rejects(transaction, /its thread has ended/);
  await write(database, 'later');
  t.same(await urlsIn(database), ['before', 'later']);
});
