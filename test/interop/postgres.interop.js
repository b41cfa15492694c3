import t from 'tap';
import { ROOT, run } from '../support/basics.js';
import { startPostgres } from './peers/postgres.js';

t.test('the whole suite of npm test passes on PostgreSQL', async (t) => {
  const { url } = await startPostgres(t);
  const { code, stdout } = await run('npm', ['test', '--ignore-scripts'], {
    cwd: ROOT,
    env: { TEST_POSTGRES_URL: url },
    timeout: 1_400_000,
  });
  t.equal(code, 0, /ℹ pass \d+/.exec(stdout)?.[0], {
    failures: stdout.split('failing tests:')[1]?.slice(0, 10_000),
  });
  t.match(stdout, /ℹ pass [1-9]/);
});
