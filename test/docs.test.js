import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { GuardSchema } from '#src/config/guard.js';
import { parseConfig } from '#src/config/load.js';
import { ConfigSchema } from '#src/config/schema.js';
import { MEMORY_POOLS } from '#src/fairness/memory-pools.js';
import { cli, freePort, ROOT, start, until } from './support/basics.js';
import { codeIn, readDoc } from './support/docs.js';
import { startServer } from './support/endpoint.js';
import { startService } from './support/service.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  'keys/README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const rowsOf = (page) =>
  readDoc(page)
    .split('\n')
    .filter((line) => line.startsWith('|'))
    .map((line) =>
      line
        .split('|')
        .slice(1)
        .map((cell) => cell.trim()),
    );

function keysOf(schema, key) {
  // Its items are documented once, under login.saml.
  if (key === 'login.shibboleth.metadata') return [[key]];
  if (key === 'login.saml.service.contacts') return keysOf(schema.properties.support, `${key}.TYPE`);
  if (schema.items?.properties) return keysOf(schema.items, `${key}[]`);
  if (schema.patternProperties) return keysOf(Object.values(schema.patternProperties)[0], `${key}.NAME`);
  if (!schema.properties) return [[key, schema.default]];
  return Object.entries(schema.properties).flatMap(([name, inner]) =>
    keysOf(inner, key ? `${key}.${name}` : name),
  );
}

t.test('every configuration key is documented with its default, and no other', async (t) => {
  const documented = new Map(
    rowsOf('docs/configuration.md')
      .filter(([key]) => key.startsWith('`'))
      .map(([key, fallback]) => [key.slice(1, -1), fallback]),
  );
  const keys = [
    ...new Map(
      keysOf(ConfigSchema, '').map(([key, fallback]) => [key.replace(/(?<=\.unless)\..*/, ''), fallback]),
    ),
  ];
  t.same([...documented.keys()].sort(), keys.map(([key]) => key).sort());
  const wrong = keys.filter(
    ([key, fallback]) =>
      fallback !== undefined && documented.get(key)?.replace(/[`,]/g, '') !== [fallback].flat().join(' '),
  );
  t.same(wrong, []);
});

t.test('the example configurations are valid', async (t) => {
  const example = readDoc('config/example.yaml');
  const uncommented = example.replace(/^# (?=[a-z]+:| {2})/gm, '');
  t.match(
    [example, uncommented].map((text) => parseConfig(text, 'example.yaml').login.saml),
    [undefined, { metadata: { length: 2 } }],
  );
  for (const page of ['docs/deployment.md', 'docs/login.md', 'docs/access.md']) {
    const text = codeIn(page, 'yaml');
    t.ok(
      parseConfig(text.includes('publicUrl') ? text : `publicUrl: https://a.example/\n${text}`, page),
      page,
    );
  }
});

t.test('links lead to files and headings that exist, and cited tests exist', async (t) => {
  const broken = PAGES.flatMap((page) =>
    [...readDoc(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      if (!existsSync(join(ROOT, target))) return true;
      const headings = anchor && readDoc(target).match(/^#+ .*/gm);
      return (
        anchor &&
        !headings.some(
          (line) =>
            line
              .toLowerCase()
              .replace(/^#+ |[^\w -]/g, '')
              .replaceAll(' ', '-') === anchor,
        )
      );
    }),
  );
  t.same(
    broken.map(([link]) => link),
    [],
  );
  const cited = rowsOf('docs/conformance.md').filter(([, , file]) => file.startsWith('`test/'));
  t.same(
    [cited.length > 10, cited.filter(([, , file, name]) => !readDoc(file.slice(1, -1)).includes(name))],
    [true, []],
  );
});

t.test("the centre's example endpoint guards its corpus", async (t) => {
  const PORT = await freePort();
  const proxy = await startServer(t, async ({ url, headers: { authentication } }) =>
    (await fetch(`http://127.0.0.1:${PORT}${url}`, { headers: authentication && { authentication } })).text(),
  );
  const url = `${proxy.origin}/sru`;
  const service = await startService(t);
  start(t, process.execPath, ['--input-type=module', '-e', codeIn('docs/endpoints.md', 'js')], {
    cwd: ROOT,
    env: { PORT, AUDIENCE: url, ISSUER: service.url },
  });
  await until(() => fetch(`http://127.0.0.1:${PORT}`));

  const { stdout } = await cli([
    'check-endpoint',
    url,
    '--subject',
    'owl@demo.example',
    '--json',
    '--config',
    service.file,
  ]);
  t.match(JSON.parse(stdout), {
    verdict: 'guarded',
    summary: { warning: 0, fail: 0, undecided: 0 },
    findings: { 3: { happened: 'hits came back' } },
  });
  await service.restart({ endpoints: [{ url }] });
  t.match(await (await service.login('fox')).search([`${url}#example:letters`]), [
    { accessProblem: { code: 'not-admitted' } },
  ]);
});

t.test('the architecture page leads from every URL to a file that exists', async (t) => {
  const named = [
    ...readDoc('docs/architecture.md')
      .split('## Compatibility')[0]
      .matchAll(/`([^`]+)`/g),
  ].map(([, name]) => name);
  const files = named.filter((name) => /^\w.*(\.ts|\/)$/.test(name) && !/^(src|GET |POST )\//.test(name));
  t.same([files.length > 50, files.filter((file) => !existsSync(join(ROOT, 'src', file)))], [true, []]);
  const urls = [];
  await startService(t, { prepare: (app) => app.addHook('onRoute', ({ url }) => urls.push(url)) });
  const isListed = (url) => named.some((prefix) => `${url}/`.startsWith(`${prefix}/`));
  t.same([urls.length > 50, urls.filter((url) => !['/', '*'].includes(url) && !isListed(url))], [true, []]);
});

t.test('the sum of the memory pools is stated correctly', async (t) => {
  const sum = Object.values(MEMORY_POOLS).reduce((all, bytes) => all + bytes) / 2 ** 20;
  for (const page of ['src/fairness/memory-pools.ts', 'docs/performance.md'])
    t.match(readDoc(page), `add up to ${sum} MB`, page);
});

t.test("every key of the guard's file is documented", async (t) => {
  const documented = rowsOf('docs/endpoints.md').flatMap(([key]) => key.match(/(?<=`)[^`, ]+(?=`)/g) ?? []);
  const keys = keysOf(GuardSchema, '').map(([key]) => key.replace(/^default\..*/, 'default'));
  t.same(
    keys.filter((key) => !documented.includes(key)),
    [],
  );
});
