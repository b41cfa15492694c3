import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

// A folder may import only from those after it (docs/architecture.md), so there is no cycle between folders.
const FOLDERS = [
  ...['cli', 'demo', 'guard', 'routes', 'views'],
  ...[
    'cluster',
    'saved',
    'analysis',
    'export',
    'search',
    'health',
    'tokens',
    'licences',
    'delegation',
    'permissions',
    'catalogue',
    'identity',
  ],
  ...[
    'mail',
    'outbound',
    'sru',
    'query',
    'verifier',
    'database',
    'crypto',
    'log',
    'config',
    'xml',
    'streaming',
    'fairness',
  ],
];
const SERVICES = [...FOLDERS.slice(FOLDERS.indexOf('routes'), FOLDERS.indexOf('outbound')), 'database'];
const ENTRY_FILES = ['app', 'parts', 'jobs', 'metrics', 'reload'];
const BASE_FILES = ['errors', 'clock', 'units'];

const unlisted = readdirSync(new URL('src', import.meta.url)).filter(
  (name) => ![...FOLDERS, ...ENTRY_FILES, ...BASE_FILES].includes(name.replace('.ts', '')),
);
if (unlisted.length > 0)
  throw new Error(`Give src/${unlisted[0]} its place among the layers in eslint.config.js.`);

const restrict = (files, patterns) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});

/** An import leaves its folder only by as many "../" as its file is deep, so each depth has its own pattern. */
function layer(folder, index) {
  const above = [...FOLDERS.slice(0, index), ...(folder === 'demo' ? [] : ENTRY_FILES)];
  const others = [
    folder === 'guard' && {
      regex: `^\\.\\./(${SERVICES.join('|')})/(?!identity\\.js$)|^@?fastify`,
      message: "The guard loads none of the aggregator's services.",
    },
    index > FOLDERS.indexOf('routes') && { regex: '^@?fastify', message: 'Only routes/ knows Fastify.' },
    ['sru', 'query'].includes(folder) && {
      regex: '^(undici|node:(http|https|net|tls|dns))$',
      message: 'Formats need no network.',
    },
  ];
  return [1, 2, 3, 4].map((depth) =>
    restrict(
      [`src/${folder}/${'*/'.repeat(depth - 1)}*.ts`],
      [
        {
          regex: `^(\\.\\./){${depth}}(${above.join('|')})(/|\\.js$)`,
          message: 'Imports point down the layers.',
        },
        { regex: '^#|^\\./\\.\\.', message: 'Name the file by its shortest relative path.' },
        ...others.filter(Boolean),
      ],
    ),
  );
}

export default typescript.config(
  { ignores: ['dist/', '.tap/', 'coverage/'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  { files: ['test/interop/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'max-len': ['error', { code: 200 }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/cli/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'ImportExpression[source.value=/^(#|\\.\\.)/]',
          message: 'A dynamic import would pass by the check of the layers.',
        },
      ],
    },
  },
  ...FOLDERS.flatMap((folder, index) => (folder === 'cli' ? [] : layer(folder, index))),
  restrict(
    ['src/cli/**', 'src/*.ts'],
    [{ regex: '/demo/', message: 'Only the demo command loads the demo, and it does so on demand.' }],
  ),
  restrict(
    BASE_FILES.map((name) => `src/${name}.ts`),
    [{ regex: '^\\.', message: 'Everything imports this, so it imports nothing.' }],
  ),
  restrict(['src/verifier/**'], [{ regex: '^(?!jose$|\\./)', message: 'The verifier imports jose alone.' }]),
);
