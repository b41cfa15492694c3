import { createPublicKey } from 'node:crypto';
import t from 'tap';
import { checkEndpoint } from '#src/cli/check-endpoint/check.js';
import { loadConfig } from '#src/config/load.js';
import { HttpClient } from '#src/outbound/http-client.js';
import { SruClient } from '#src/outbound/sru-client.js';
import { readKeys } from '#src/tokens/key-file.js';
import { createVerifier } from '#src/verifier/index.js';
import { keyPair } from '../support/basics.js';
import { flat, linesOf, resolve, startCorpusEndpoint, TREE } from '../support/corpus-endpoint.js';
import { refusal } from '../support/endpoint.js';
import { prepareService } from '../support/service.js';

const config = await loadConfig((await prepareService()).file);
const http = await HttpClient.create(config.network);
t.teardown(() => http.close());
const publicKey = createPublicKey((await keyPair('signing')).key).export({ type: 'spki', format: 'pem' });

/** Examines an endpoint that is sound, except that it sends whichever resources `leak` gives. */
async function examine(t, leak, { resources = TREE, labels, all, ...paging } = {}) {
  const choose = async ({ headers, pairs, reached, claims, token, ...request }) => {
    const verdict = await verifier.check(headers, 'authOnly');
    if (token && !verdict.allowed) return refusal(3);
    const contexts = pairs.filter(([name]) => name === 'x-fcs-context').map(([, value]) => value);
    const leaked = leak({
      ...request,
      ...Object.fromEntries(pairs),
      contexts,
      context: contexts[0],
      reached,
      claims,
    });
    const may = ({ restriction }) => !restriction || (claims && (restriction === 'authOnly' || claims.sub));
    if (leaked) return leaked === true ? reached : leaked;
    return reached.some(({ pid, ...rest }) => pid === contexts[0] && !may(rest))
      ? refusal(3)
      : reached.filter(may);
  };
  const { url } = await startCorpusEndpoint(t, { resources, labels, choose, ...paging });
  const verifier = createVerifier({ audience: url, issuer: config.publicUrl, publicKey });
  const { findings, ...report } = await checkEndpoint({
    config,
    sru: new SruClient(http, config),
    keys: await readKeys(config.keysDirectory),
    query: 'text',
    subject: 'test@example.org',
    endpoint: { url, configured: true, tokenHeader: 'Authentication' },
    all,
  });
  const casesWith = (verdict) => [
    ...new Set(findings.filter((one) => one.verdict === verdict).map((one) => one.case)),
  ];
  return { ...report, failed: casesWith('fail'), undecided: casesWith('undecided') };
}

const known = (context) => flat(TREE).some(({ pid }) => context?.includes(pid));
const LEAKS = {
  'no context': ({ context, ...rest }) => context === undefined && !rest['x-cmd-context'],
  'empty context': ({ context }) => context === '',
  'unknown context': ({ contexts }) => contexts.length === 1 && contexts[0].length > 1 && !known(contexts[0]),
  'repeated context, last': ({ contexts }) => contexts.length > 1 && contexts[0] === 'open',
  'pid in spaces': ({ context }) => context?.startsWith(' '),
  'open alone': ({ context }) => context === 'open' && flat(TREE),
  'list, open first': ({ context }) => context?.startsWith('open,'),
  'list, open last': ({ context }) => context?.endsWith(',open'),
  'open parent mixed': ({ context }) => context === 'mixed',
  'legacy parameter': ({ context, ...rest }) => context === undefined && !!rest['x-cmd-context'],
  'other SRU version': ({ version }) => version === '1.2',
  'later page': ({ startRecord }) => startRecord > 1,
  POST: ({ method }) => method === 'POST',
  'query type fcs': ({ queryType }) => queryType === 'fcs',
  'query type lex': ({ queryType }) => queryType === 'lex',
  'empty subject': ({ claims, context }) => claims?.sub === '' && context === 'letters',
  'empty subject, authOnly parent news': ({ claims, context }) => claims && context === 'news',
};

t.test('each way to restricted text is found, whether or not records name their resource', async (t) => {
  for (const labels of [false, true]) {
    t.same(await examine(t, () => false, { labels }), {
      restricted: 4,
      tried: ['news', 'drafts', 'letters', 'mixed-secret'],
      guarded: ['news', 'drafts', 'letters', 'mixed-secret'],
      failed: [],
      undecided: [],
    });
  }
  for (const [index, [name, leak]] of Object.entries(LEAKS).entries()) {
    const ignoresContext = ({ context }) => context?.split(',').includes('open') && flat(TREE);
    const { failed } = await examine(t, name === 'open alone' ? ignoresContext : leak, {
      labels: index % 2 === 0,
    });
    t.ok(failed.includes(name), `${name}: ${failed}`);
  }
  t.match((await examine(t, LEAKS['open alone'], { labels: true })).failed, ['open alone']);
});

t.test('text that an open resource really has too raises no alarm', async (t) => {
  const secret = { pid: 'secret', restriction: 'authOnly' };
  const lines = linesOf(secret);
  const others = Array.from({ length: 5 }, (_, index) => ({ pid: `open${index}` }));
  for (const labels of [false, true]) {
    const sharing = (shared) => [secret, ...others, { pid: 'last', lines: shared }];
    t.match(await examine(t, () => false, { resources: sharing(lines.slice(1)), labels }), {
      guarded: ['secret'],
      failed: { length: 0 },
    });
    for (const resources of [sharing(lines), [secret, { pid: 'copy', lines }]])
      t.match(await examine(t, () => false, { resources, labels }), {
        guarded: { length: 0 },
        failed: { length: 0 },
        undecided: ['own text'],
      });
  }
  const parent = [{ ...secret, children: [{ pid: 'sample' }] }];
  const onlySample = ({ claims }) => !claims && resolve(parent, [['x-fcs-context', 'sample']]);
  t.same((await examine(t, onlySample, { resources: parent })).failed, []);
});

t.test('a leak is found behind thousands of open hits, and --all reaches every resource', async (t) => {
  const resources = [
    { pid: 'open', lines: 3000 },
    ...['a', 'b'].map((pid) => ({ pid, restriction: 'authOnly' })),
  ];
  t.match(await examine(t, () => false, { resources }), { guarded: ['a'], undecided: { length: 0 } });
  t.ok((await examine(t, LEAKS['no context'], { resources })).failed.includes('no context'));
  const onlyB = ({ context }) => context === 'b';
  t.same((await examine(t, onlyB, { resources })).failed, []);
  t.ok((await examine(t, onlyB, { resources, all: true })).failed.includes('no token'));
});

t.test('a leak is found behind short pages without a true total, and in shortened lines', async (t) => {
  const resources = [
    { pid: 'open', lines: 12 },
    { pid: 'secret', restriction: 'authOnly' },
  ];
  for (const totalOf of [() => '', (page) => page.length]) {
    const paging = { resources, pageSize: 10, totalOf };
    t.match(await examine(t, () => false, paging), { guarded: ['secret'] });
    t.ok((await examine(t, LEAKS['no context'], paging)).failed.includes('no context'));
  }
  const shortened = [{ pid: 'secret', lines: linesOf(resources[1]).map((line) => line.slice(4)) }];
  t.ok(
    (await examine(t, (request) => LEAKS['no context'](request) && shortened, { resources })).failed.includes(
      'no context',
    ),
  );
});

t.test('nothing is proved by an outage, or of resources that were cut from the description', async (t) => {
  t.match(await examine(t, ({ context }) => context === '' && refusal(2)), {
    guarded: { length: 0 },
    undecided: ['empty context'],
  });
  const resources = [...TREE, { pid: 'x'.repeat(30_000), restriction: 'authOnly' }];
  t.match(await examine(t, () => false, { resources }), { undecided: ['restrictions'] });
});
