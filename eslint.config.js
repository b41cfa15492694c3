import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

// A folder may import only from the folders after it (docs/architecture.md), so there is no cycle.
const FOLDERS = [
  'cli',
  'demo',
  'rest',
  'gateway',
  'pages',
  'saved',
  'search',
  'access',
  'catalogue',
  'identity',
  'tokens',
  'sru',
  'verifier',
  'http',
  'database',
  'config',
  'fairness',
  'xml',
];
const FREE_OF_FASTIFY = FOLDERS.slice(FOLDERS.indexOf('saved')).filter((folder) => folder !== 'http');

const folders = (names, message) => ({ regex: `^(\\.\\./)+(${names.join('|')})(/|\\.js$)`, message });
const restrict = (files, patterns, ignores = []) => ({
  files,
  ignores,
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});

const layers = FOLDERS.slice(1).flatMap((folder, index) => {
  const above = [...FOLDERS.slice(0, index + 1), ...(folder === 'demo' ? [] : ['app', 'parts'])];
  const upwards = folders(above, 'Imports point down the layers.');
  const fastify = { regex: '^@?fastify', message: 'Only route files know Fastify.' };
  const files = [`src/${folder}/**`];
  return [
    restrict(files, [upwards]),
    ...(FREE_OF_FASTIFY.includes(folder) ? [restrict(files, [upwards, fastify], ['**/*routes.ts'])] : []),
  ];
});

export default typescript.config(
  { ignores: ['dist/', '.tap/'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  { files: ['test/interop/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  ...layers,
  restrict(
    ['src/cli/**', 'src/*.ts'],
    [{ regex: '/demo/', message: 'Only the demo command loads the demo, and it does so on demand.' }],
  ),
  restrict(['src/verifier/**'], [{ regex: '^(?!jose$|\\./)', message: 'The verifier imports jose alone.' }]),
);
