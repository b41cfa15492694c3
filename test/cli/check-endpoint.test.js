import { createPublicKey, verify } from 'node:crypto';
import t from 'tap';
import { checkEndpoint } from '#src/cli/check-endpoint/check.js';
import { loadConfig } from '#src/config/load.js';
import { HttpClient } from '#src/outbound/http-client.js';
import { SruClient } from '#src/outbound/sru-client.js';
import { readKeys } from '#src/tokens/key-file.js';
import { cli, keyPair } from '../support/basics.js';
import { startDemo } from '../support/demo.js';
import { explain, oneHit, records, refusal, RESOURCES, startEndpoint } from '../support/endpoint.js';
import { prepareService } from '../support/service.js';

const service = await prepareService();
const config = await loadConfig(service.file);
const http = await HttpClient.create(config.network);
t.teardown(() => http.close());
const publicKey = createPublicKey((await keyPair('signing')).key);

/** An endpoint that makes every check but `omitted`, and then gives `answer`. */
async function guarded(t, omitted, answer = oneHit('x'), more) {
  const seen = new Set();
  const endpoint = await startEndpoint(t, { resources: RESOURCES.slice(2), ...more });
  endpoint.onSearch = ({ token, claims }) => {
    if (!token) return omitted === 'token' ? answer : refusal(3);
    const [head, body, signature] = token.split('.');
    const checks = {
      signature:
        verify('sha256', Buffer.from(`${head}.${body}`), publicKey, Buffer.from(signature, 'base64url')) ||
        (omitted === 'none' && !signature),
      aud: claims.aud === endpoint.url,
      iss: claims.iss === config.publicUrl,
      exp: claims.exp > Date.now() / 1000,
      nbf: claims.nbf <= Date.now() / 1000,
      jti: !seen.has(claims.jti) && seen.add(claims.jti),
      sub: claims.sub,
    };
    return Object.entries(checks).every(([name, passed]) => passed || name === omitted) ? answer : refusal(3);
  };
  return endpoint;
}

async function notPassed({ url }) {
  const examination = {
    config,
    sru: new SruClient(http, config),
    keys: await readKeys(config.keysDirectory),
    query: 'x',
    subject: 'test@example.org',
  };
  const { findings } = await checkEndpoint({
    ...examination,
    endpoint: { url, configured: true, tokenHeader: 'Authentication' },
  });
  return findings
    .filter(({ verdict }) => verdict !== 'pass')
    .map((finding) => `${finding.verdict}: ${finding.case}`);
}

t.test('each omitted check is caught, as a failure or as a warning', async (t) => {
  const expected = {
    nothing: [],

    signature: ['fail: unknown key', 'fail: no signature'],
    none: ['fail: no signature'],
    aud: ['fail: another audience'],
    iss: ['warning: another issuer'],
    exp: ['warning: expired'],
    nbf: ['warning: not yet valid'],
    jti: ['warning: repeated token'],
    sub: ['warning: no subject', 'fail: empty subject'],
  };
  for (const [omitted, findings] of Object.entries(expected))
    t.same(
      (await notPassed(await guarded(t, omitted))).filter((found) => !found.includes('subject, ')),
      findings,
      omitted,
    );
  t.equal((await notPassed(await guarded(t, 'token')))[0], 'fail: no token');
});

t.test('68 means accepted, no hits proves nothing, and the description is checked', async (t) => {
  t.same(await notPassed(await guarded(t, 'nothing', refusal(68))), []);
  t.same(await notPassed(await guarded(t, 'aud', refusal(68))), ['warning: another audience']);
  t.same(await notPassed(await guarded(t, 'aud', records([]))), [
    'undecided: good token',
    'undecided: another audience',
  ]);
  for (const answer of [refusal(3), '<html>Server error</html>'])
    t.equal((await notPassed(await guarded(t, 'nothing', answer)))[0], 'fail: good token');
  t.same(
    await notPassed(
      await guarded(t, 'nothing', undefined, {
        onExplain: () => explain(RESOURCES.slice(2), '2.0', ['basic']),
      }),
    ),
    ['warning: capability'],
  );
  t.same(await notPassed(await startEndpoint(t, { resources: [{ pid: 'open' }] })), [
    'undecided: restrictions',
  ]);
  const plain = await guarded(t, 'nothing', undefined, { tls: false });
  t.same([await notPassed(plain), plain.searches.map(({ token }) => token)], [['fail: https'], [undefined]]);
});

t.test('the command prints a table with remedies and no token, and exits 1 on a failure', async (t) => {
  const endpoint = await guarded(t, 'aud');
  const { code, stdout } = await cli(['check-endpoint', endpoint.url, '--subject', 'me@example.org'], {
    env: { FCS_CONFIG: service.file },
  });
  t.equal(code, 1);
  t.match(
    stdout,
    /FAIL +another audience +hits came back +2.1.3: MUST check aud\n +Remedy: Configure the audience/,
  );
  t.notMatch(stdout, 'eyJ');
  t.match(stdout, /\nFAILED\./);
  t.same([endpoint.requests.length < 40, endpoint.searches[0].claims.sub], [true, 'me@example.org']);
});

t.test('the demo endpoints pass', async (t) => {
  const demo = await startDemo(t);
  for (const name of ['letters', 'novels']) {
    const { code, stdout } = await cli([
      'check-endpoint',
      demo.resource(name).endpoint.url,
      '--query',
      'radio',
      '--json',
      '--config',
      demo.configFile,
    ]);
    t.match(
      [code, JSON.parse(stdout)],
      [0, { verdict: 'guarded', summary: { warning: 0, fail: 0, undecided: 0 } }],
    );
  }
});
