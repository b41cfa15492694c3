// Runs the test files that are named, or else a selection that gives a first answer within a minute.
import { spawnSync } from 'node:child_process';

const SELECTION = [
  'test/routes/access.test.js',
  'test/routes/openapi.test.js',
  'test/routes/pages/forms.test.js',
  'test/routes/rest/routes.test.js',
  'test/docs.test.js',
  'test/views/html.test.js',
];

const files = process.argv.length > 2 ? process.argv.slice(2) : SELECTION;
const options = ['--enable-source-maps', '--test', '--test-concurrency=3', '--test-reporter=spec'];
const { status } = spawnSync(process.execPath, [...options, ...files], {
  stdio: 'inherit',
  env: { TAP_TIMEOUT: '900', ...process.env },
});
process.exit(status ?? 1);
