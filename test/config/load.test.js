import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { loadConfig, parseConfig } from '#src/config/load.js';
import { SetupError } from '#src/errors.js';
import { SEEDED, temporaryFolder } from '../support/basics.js';

const URL_LINE = 'publicUrl: https://search.example.org/\n';
const parse = (text, environment = {}) => parseConfig(URL_LINE + text, 'site/config.yaml', environment);

t.test('publicUrl alone will do, and paths start at the file', async (t) => {
  t.match(parse(''), {
    publicUrl: 'https://search.example.org/',
    listen: { host: '127.0.0.1', port: 4019 },
    keysDirectory: resolve('site/keys'),
    database: resolve('site/data/aggregator.db'),
    endpoints: { length: 0 },
    registry: undefined,
    login: { userIDAttributes: ['eduPersonPrincipalName', 'eduPersonTargetedID', 'mail'] },
  });
  t.equal(parse('database: postgres://db/fcs').database, 'postgres://db/fcs');
});

t.test('variables are filled in as values, never as YAML', async (t) => {
  const text =
    'listen:\n  port: ${PORT:-80}\n  host: ${HOST:-::1}\nlogin: { shibboleth: { secret: "${SECRET}" } }';
  const config = parse(text, { PORT: '8080', HOST: '', SECRET: 'a: [b] # ${c} 0123456' });
  t.same(config.listen, { host: '::1', port: 8080 });
  t.equal(config.login.shibboleth.secret, 'a: [b] # ${c} 0123456');
  t.equal(
    parse('login: { shibboleth: { secret: 00123456789012345678 } }').login.shibboleth.secret,
    '00123456789012345678',
  );
});

t.test('each mistake is reported with its line, key and remedy', async (t) => {
  const mistakes = {
    'serch: {}': /line 2: serch: unknown key. Did you mean search\?/,
    'search:\n  timeoutSeconds: soon':
      /line 3: search.timeoutSeconds: "soon" is not valid. Give a number from 0.1/,
    'listen: { port: 80.5 }': /listen.port: "80.5" is not valid. Give a whole number/,
    'listen: 80': /line 2: listen: give a mapping, with keys such as host, port/,
    'endpoints:\n  - url: https://a.example/\n  - institution: B':
      /line 4: endpoints\[1\].url: it is missing/,
    'endpoints: [{ url: "ftp://a.example/" }]': /endpoints\[0\].url: .* Give an http or https URL/,
    'endpoints: [{ url: "https://a.example/" }, { url: "https://a.example/" }]': /listed twice/,
    'database: ${DB}': /line 2: database: the environment has no DB/,
    'database: mysql://db/fcs': /only postgres:\/\//,
    'login: { saml: { metadata: [{ url: "https://fed.example/" }] } }': /certificate, or set allowUnsigned/,
    'login: { shibboleth: { secret: hunter2 } }': /secret: this value is not valid. Give a random secret/,
    'login: { shibboleth: { secret: ${X} } }': /line 2: this is not valid YAML.* in quotes/,
    '```yaml\nlogLevel: warn\n```': /line 2: this is a Markdown fence/,
    'listen:\n\tport: 1': /line 3: this is not valid YAML: Tabs/,
    'publicUrl: https://b.example/': /line 2: this is not valid YAML: Map keys must be unique/,
    'roles: { a: { includes: [b] }, b: { includes: [a] } }': /cycle, a -> b -> a/,
    'roles: { a: { includes: [constructor] } }': /there is no role constructor/,
    'roles: { a: { when: { eduPersonEntitlement: [x] } } }': /any provider can assert this/,
    'roles: { a: { when: { mail: [x], provider: ["*"] } } }': /without wildcards/,
    'clients: [{ id: a, redirectUris: ["http://a.example/"] }]': /would expose codes/,
    'clients: [{ id: a, grants: [client_credentials] }]': /needs a secret/,
    'cors: { origins: ["*"], credentials: true }': /every site could act as the user/,
  };
  for (const [text, message] of Object.entries(mistakes)) t.throws(() => parse(text), message, text);
  t.throws(() => parseConfig('', 'empty.yaml'), /empty.yaml, line 1: publicUrl: it is missing/);
});

t.test('a file reads the same however an editor saved it', async (t) => {
  const text = `${URL_LINE}logLevel: warn\nendpoints:\n  - url: https://a.example/sru\n    institution: Universität\n    enabled: false\n`;
  const file = join(temporaryFolder(), 'config.yaml');
  const load = (bytes) => (writeFileSync(file, bytes), loadConfig(file));
  const clean = await load(text);
  const variants = {
    mark: `\ufeff${text}`,
    CRLF: text.replaceAll('\n', '\r\n'),
    'UTF-16': Buffer.from(`\ufeff${text}`, 'utf16le'),
    spaces: text.replaceAll('\n', ' \t\n').replace('https://a.example/sru', '" https://a.example/sru "'),
    'no-break spaces': text.replaceAll(' ', '\u00a0'),
    case: text.replace('warn', 'WARN').replace('false', 'False'),
    JSON: JSON.stringify(
      { publicUrl: clean.publicUrl, logLevel: 'warn', endpoints: clean.endpoints, registry: null },
      null,
      '\t',
    ),
  };
  for (const [name, bytes] of Object.entries(variants)) t.strictSame(await load(bytes), clean, name);
  await t.rejects(load(Buffer.from(text, 'latin1')), /line 5: the text is neither UTF-8 nor UTF-16/);
  await t.rejects(loadConfig(`${file}.missing`), /there is no such file/);
});

t.test('any value under any key gives a configuration or a SetupError', async (t) => {
  const keys = fc.constantFrom(
    'listen',
    'endpoints',
    'login',
    'roles',
    'clients',
    'cors',
    'registry',
    'database',
    '__proto__',
  );
  const outcomes = new Set();
  fc.assert(
    fc.property(
      keys,
      fc.oneof(
        fc.jsonValue().map((value) => JSON.stringify(value)),
        fc.string(),
      ),
      (key, value) => {
        try {
          outcomes.add(parse(`${key}: ${value}`).constructor);
        } catch (error) {
          outcomes.add(error.constructor);
        }
      },
    ),
    { ...SEEDED, numRuns: 500 },
  );
  t.strictSame(outcomes, new Set([Object, SetupError]));
});
