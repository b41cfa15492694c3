import { join } from 'node:path';
import t from 'tap';
import { ROOT, run } from '../support/basics.js';
import { startPostgres } from './peers/postgres.js';

t.test('the whole suite of npm test passes on PostgreSQL', async (t) => {
  const { url } = await startPostgres(t);
  const { code, stdout } = await run(join(ROOT, 'node_modules/.bin/tap'), ['--reporter=tap'], {
    cwd: ROOT,
    env: { TEST_POSTGRES_URL: url },
    timeout: 1_150_000,
  });
  t.equal(code, 0, /total: .*pass: \d+/.exec(stdout)?.[0], {
    failures: stdout.match(/^ *not ok.*(\n.*){0,25}/gm),
  });
});
