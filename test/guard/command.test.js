import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parseGuardConfig } from '#src/config/guard.js';
import { cli, freePort, MAIN, start, temporaryFolder, until } from '../support/basics.js';
import { startCorpusEndpoint, TREE, withoutRestrictions } from '../support/corpus-endpoint.js';
import { codeIn } from '../support/docs.js';
import { ISSUER, publicKeyFile, RULES, startGuard, tokenFor } from '../support/guard.js';
import { startService } from '../support/service.js';

const upstream = await startCorpusEndpoint(t, { resources: withoutRestrictions(TREE), tls: false });

function fileWith(content) {
  const file = join(temporaryFolder(), 'guard.yaml');
  writeFileSync(file, content);
  return file;
}

t.test('a file that would guard less than it seems to is refused', async (t) => {
  const head =
    'publicUrl: https://c.example/sru\nupstream: http://127.0.0.1:1/\naggregators:\n  - issuer: https://a.example/\n';
  const problems = {
    '': /nothing is restricted/,
    'resources: [{ pid: a }]': /line 5: resources\[0\].restriction: it is missing/,
    'resources:\n  - pid: a\n    restriction: personalIdentifier\n    admit:\n    # - owl':
      /line 8: .*admit: it is blank/,
    'default: { restriction: authOnly, permissions: "${NONE:-}" }': /permissions: it is blank/,
    'default: { restriction: authOnly, permissions: [] }': /permissions: it is empty/,
    'default: { restriction: personalIdentifier, admit: [a@x; b@y] }': /looks like several userIDs/,
    'default: { restriction: authOnly, admit: [owl] }': /names no user/,
    'default: { restriction: personalIdentifier, admitt: [owl] }': /Did you mean admit/,
    'default: { restriction: personalIdentifier, decisionPoint: true }': /no aggregator has a resourceServer/,
    'default:\nresources: [{ pid: a, restriction: authOnly }]': /default: it is blank/,
    'resources: [{ pid: a, restriction: authOnly }, { pid: a, restriction: none }]': /listed twice/,
    '  - issuer: http://b.example/\ndefault: authOnly': /b.example\/ is not https/,
  };
  for (const [rest, message] of Object.entries(problems))
    t.throws(() => parseGuardConfig(head + rest, 'guard.yaml', {}), message);

  const documented = Buffer.from(
    `\ufeff${codeIn('docs/endpoints.md', 'yaml').replaceAll('\n', '\r\n')}`,
    'utf16le',
  );
  t.match(await cli(['check-config', '-c', fileWith(documented)]), {
    code: 0,
    stdout: "guard's configuration is valid",
  });
  const badKey = fileWith(`${head}    publicKey: guard.yaml\ndefault: authOnly`);
  t.match(await cli(['check-config', '-c', badKey]), { code: 1, stderr: 'holds no RSA public key' });
  t.match(await cli(['serve', '-c', badKey]), { code: 1, stderr: 'is for "fcs-aggregator guard"' });
});

t.test(
  'the command serves open resources while the aggregator is down, and loads none of its services',
  async (t) => {
    const [port, down] = [await freePort(), await freePort()];
    const file = fileWith(
      JSON.stringify({
        publicUrl: 'https://c.example/sru',
        listen: { port },
        upstream: upstream.url,
        aggregators: [{ issuer: `http://127.0.0.1:${down}/` }],
        resources: RULES,
      }),
    );
    const guard = start(t, process.execPath, [MAIN, 'guard', '--config', file], {
      env: { NODE_DEBUG: 'esm' },
    });
    await until(async () => (await fetch(`http://127.0.0.1:${port}/healthz`)).ok, 60);
    const search = async (pid) =>
      (await fetch(`http://127.0.0.1:${port}/sru?query=text&x-fcs-context=${pid}`)).text();
    t.match([await search('open'), await search('news')], ['text of open', 'diagnostic/1/3']);
    t.match(await cli(['guard', '-c', file]), { code: 1, stderr: 'the port is in use' });
    t.equal(await guard.stop(), 0);
    t.match(guard.output, /"audit":true/);
    const loads = (pattern) => pattern.test(guard.output);
    t.same(
      [
        loads(/dist\/guard\/guard\.js/),
        loads(/dist\/(routes|database|search)\/|node_modules\/(fastify|kysely|pg)\//),
      ],
      [true, false],
    );
  },
);

t.test(
  'behind it, the aggregator and its decision point open a corpus, across a change of key',
  async (t) => {
    const centre = { id: 'centre', secret: 's'.repeat(16) };
    let service;
    const guard = await startGuard(t, upstream, async (url) => {
      service = await startService(t, { resourceServers: [{ ...centre, endpoint: url }] });
      return {
        aggregators: [{ issuer: service.url, resourceServer: centre }],
        resources: [{ pid: 'letters', restriction: 'personalIdentifier', decisionPoint: true }],
      };
    });
    await service.restart({ endpoints: [{ url: guard.url }] });
    const [owl, fox] = [await service.login('owl'), await service.login('fox')];
    const search = async (user, query) => (await user.search([`${guard.url}#letters`], { query }))[0];
    t.match((await search(owl, 'the')).diagnostics, [{ uri: /1\/2$/ }], 'the resource is not registered');

    const { token } = (await owl.post('api/tokens', { json: { name: 'a', scopes: ['write'] } })).json;
    const authorization = `Basic ${btoa(`${centre.id}:${centre.secret}`)}`;
    await fetch(`${service.url}pdp/letters`, {
      method: 'POST',
      headers: { authorization, 'x-requested-for': token },
    });
    t.match(
      [await search(owl, 'text'), await search(fox, 'text')],
      [{ records: { length: 3 } }, { accessProblem: { code: 'not-admitted' } }],
    );

    const [old] = (await service.client().get('.well-known/jwks.json')).json.keys;
    await cli(['keys', 'rotate', '-c', service.file]);
    await cli(['keys', 'retire', old.kid, '-c', service.file]);
    await service.restart();
    let attempt = 0;
    t.ok(await until(async () => (await search(owl, `number ${attempt++ % 3}`)).records.length === 1));
  },
);

t.test('check-endpoint finds it guarded, in front of an endpoint that checks nothing', async (t) => {
  const service = await startService(t);
  const guard = await startGuard(t, upstream, {
    aggregators: [{ issuer: service.url, publicKey: await publicKeyFile() }],
  });
  const check = (...more) =>
    cli(['check-endpoint', guard.url, '--all', '--strict', '-c', service.file, ...more]);
  const { code, stdout } = await check('--subject', 'owl@a.example');
  t.match([code, stdout], [0, / 0 warning, 0 fail, 0 undecided\nGUARDED\. 4 of 4 /]);
  t.match(await check(), {
    code: 1,
    stdout: /The endpoint says: .*has not admitted you[^]*NOTHING WAS PROVED of letters\./,
  });
});

async function commandFor(admit) {
  const settings = {
    ...{ publicUrl: 'https://c.example/sru', listen: { port: await freePort() }, upstream: upstream.url },
    aggregators: [{ issuer: ISSUER, publicKey: await publicKeyFile() }],
  };
  const textFor = (admit) => JSON.stringify({ ...settings, resources: [{ ...RULES[3], admit }] });
  const [file, origin] = [fileWith(textFor(admit)), `http://127.0.0.1:${settings.listen.port}`];
  async function search(sub) {
    const headers = { authentication: `Bearer ${await tokenFor(settings.publicUrl, { sub })}` };
    return (await fetch(`${origin}/sru?query=text&x-fcs-context=letters`, { headers })).text();
  }
  return {
    args: [MAIN, 'guard', '--config', file],
    ready: () => until(async () => (await fetch(`${origin}/healthz`)).ok, 60),
    admit: (list) => writeFileSync(file, textFor(list)),
    search,
  };
}

t.test('SIGHUP admits somebody, and a faulty file changes nothing', async (t) => {
  const { args, ready, admit, search } = await commandFor([]);
  const guard = start(t, process.execPath, args);
  await ready();
  t.match(await search('fox@a.example'), 'diagnostic/1/68');
  for (const [list, line] of [
    [['fox@a.example'], /was read again/],
    [['a@x; b@y'], /looks like several userIDs.*nothing has changed/],
  ]) {
    admit(list);
    process.kill(guard.pid, 'SIGHUP');
    await until(() => line.test(guard.output));
    t.match(await search('fox@a.example'), 'text of letters');
  }
});

t.test('SIGTERM ends a guard whose log nobody reads', async (t) => {
  const { args, ready, search } = await commandFor([]);
  const guard = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] });
  t.teardown(() => guard.kill('SIGKILL'));
  await ready();
  // More than the pipe and its buffers hold.
  for (let count = 0; count < 200; count++) await search('x'.repeat(5000));
  guard.kill('SIGTERM');
  t.same(await once(guard, 'exit'), [0, null]);
});
