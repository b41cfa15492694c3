// What the releases shipped and documented, unchanged, against this version.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { parseGuardConfig } from '#src/config/guard.js';
import { parseConfig } from '#src/config/load.js';
import { freePort, MAIN, must, start, temporaryFolder, until } from '../support/basics.js';
import { startCorpusEndpoint, TREE, withoutRestrictions } from '../support/corpus-endpoint.js';
import { startDemo } from '../support/demo.js';
import { publicKeyFile, tokenFor } from '../support/guard.js';
import { mainOf, RELEASES, skip } from './peers/releases.js';

const fileOf = (commit, name) => join(dirname(mainOf(commit)), '../..', name);
const blocksOf = (commit, name, language) =>
  existsSync(fileOf(commit, name))
    ? [
        ...readFileSync(fileOf(commit, name), 'utf8').matchAll(
          new RegExp(`^\`\`\`${language}\\n([^]*?)\`\`\``, 'gm'),
        ),
      ].map(([, code]) => code)
    : [];
const demo = await startDemo(t);

for (const commit of RELEASES) {
  t.test(`the configuration files of ${commit} mean what they meant`, { skip }, async (t) => {
    const released = await import(fileOf(commit, 'dist/config/load.js'));
    const example = readFileSync(fileOf(commit, 'config/example.yaml'), 'utf8');
    const documented = ['deployment', 'login', 'access', 'scripts'].flatMap((page) =>
      blocksOf(commit, `docs/${page}.md`, 'yaml'),
    );
    const texts = [
      ...[
        example,
        example.replace(/^# (?=[a-z]+:| {2})/gm, ''),
        readFileSync(fileOf(commit, 'config/cluster.yaml'), 'utf8'),
      ],
      // The block of SAML keys is a fragment.
      ...documented
        .filter((text) => !text.startsWith('keys:'))
        .map((text) => (text.includes('publicUrl') ? text : `publicUrl: https://a.example/\n${text}`)),
    ];
    for (const text of texts) {
      const names = [...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => name);
      const env = Object.fromEntries(
        names.map((name) => [
          name,
          name.includes('PUBLIC') ? 'https://a.example/' : name.includes('PORT') ? '4019' : 'x'.repeat(32),
        ]),
      );
      const meant = released.parseConfig(text, 'config.yaml', env);
      // The first release kept a contact as the address that was written.
      const contacts = meant.login.saml?.service?.contacts ?? {};
      for (const [kind, email] of Object.entries(contacts))
        if (typeof email === 'string') contacts[kind] = { email };
      t.has(parseConfig(text, 'config.yaml', env), meant);
    }
  });

  t.test(`the script lines of ${commit} give hits`, { skip }, async (t) => {
    const { token } = await (await demo.login('Demo Owl')).script();
    const { id } = demo.resource('letters');
    const env = {
      FCS_URL: demo.url,
      FCS_TOKEN: token,
      ID: id,
      RESOURCE: id,
      PYTHONUTF8: '1',
      LC_ALL: 'C.UTF-8',
    };
    const [rest, sru] = blocksOf(commit, 'docs/scripts.md', 'sh').filter((block) =>
      /rest\/search|sru\?/.test(block),
    );
    t.match(await must('bash', ['-ec', rest], { env }), /^"[\w-]{36}"$|"results":\[\{/);
    t.match(
      await must('bash', ['-ec', sru.replace(/^yaz-client.*/m, '')], { env }),
      /EndpointDescription.*van opa/s,
    );
    // No text of the demo has the manual's word.
    const given = (code) =>
      `url = '${demo.url}'; token = '${token}'\nhits = ${code.replace('Haus', 'Radio')}`;
    for (const code of blocksOf(commit, 'docs/scripts.md', 'python').filter((block) =>
      block.startsWith('pd.'),
    ))
      t.equal(
        await must(
          '/usr/bin/python3',
          ['-c', `import pandas as pd\n${given(code)}print(hits.keyword.count(), end='')`],
          { env },
        ),
        '13',
      );
    for (const code of blocksOf(commit, 'docs/scripts.md', 'r'))
      t.equal(
        await must('Rscript', ['-'], { env, input: `${given(code)}cat(sum(hits$keyword == 'Radio'))\n` }),
        '13',
      );
  });
}

t.test('the guard file of 38c4d0f guards', { skip }, async (t) => {
  const [text] = blocksOf('38c4d0f', 'docs/endpoints.md', 'yaml');
  const upstream = await startCorpusEndpoint(t, { resources: withoutRestrictions(TREE), tls: false });
  const [port, file] = [await freePort(), join(temporaryFolder(), 'guard.yaml')];
  const { publicUrl } = parseGuardConfig(text, file);
  // Only its addresses are changed, to those of this test.
  const local = text.replace('4020', port).replace(/upstream: .*/, `upstream: ${upstream.url}`);
  writeFileSync(file, local.replace(/- issuer: .*/, `$&\n    publicKey: ${await publicKeyFile()}`));
  start(t, process.execPath, [MAIN, 'guard', '--config', file]);
  await until(() => fetch(`http://127.0.0.1:${port}/healthz`), 60);
  async function letters(sub) {
    const headers = { authentication: `Bearer ${await tokenFor(publicUrl, { sub })}` };
    return (await fetch(`http://127.0.0.1:${port}/sru?query=text&x-fcs-context=letters`, { headers })).text();
  }
  t.match(
    [await letters('owl@demo.example'), await letters('fox@demo.example')],
    ['text of letters', 'diagnostic/1/68'],
  );
});
