// Other people's programs as clients of ours.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as oauth from 'oauth4webapi';
import t from 'tap';
import { must, run, temporaryFolder } from '../support/basics.js';
import { bearer } from '../support/client.js';
import { startDemo } from '../support/demo.js';
import { escape, hitsView, record, records, startEndpoint, startServer } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { startBrowser } from './peers/browser.js';

const PYTHON = '/usr/bin/python3';
const portal = await startServer(t, () => 'Welcome back', { tls: false });
const redirectUri = `${portal.origin}/back`;
const secret = 'a secret with spaces+signs';
const grants = ['authorization_code', 'refresh_token', 'client_credentials'];
const demo = await startDemo(t, {
  path: '/fcs/',
  clients: [{ id: 'portal', secret, redirectUris: [redirectUri], grants }],
});
const { token } = await (await demo.login('Demo Owl')).script();

t.test('PyJWT accepts our tokens from the JWKS alone', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [endpoint] });
  await (await service.login('owl')).search(endpoint.ids);
  const script = `import jwt, sys
issuer, audience, token = sys.argv[1:]
key = jwt.PyJWKClient(issuer + '.well-known/jwks.json').get_signing_key_from_jwt(token).key
required = {'require': ['iss', 'aud', 'sub', 'exp', 'iat', 'nbf', 'jti']}
print(repr(jwt.decode(token, key, ['RS256'], required, issuer=issuer, audience=audience)['sub']))`;
  const verify = (pid, audience = endpoint.url) =>
    run(PYTHON, ['-c', script, service.url, audience, endpoint.last(pid).token]);
  t.same([(await verify('named')).stdout, (await verify('auth')).stdout], ["'owl@a.example'\n", "''\n"]);
  t.match(await verify('named', 'https://other.example/'), { code: 1, stderr: 'InvalidAudienceError' });
});

t.test("Python's readers get the same text back from every export", async (t) => {
  const parts = ['=SUM(1;2)  "Grüße" <&> ', '-猫😀', '\t@end'];
  const layers =
    '<Advanced><Segments><Segment id="a"/><Segment id="b"/></Segments><Layers><Layer id="urn:word"><Span ref="a">the</Span><Span ref="b">cat</Span></Layer><Layer id="urn:pos"><Span ref="b">NOUN</Span></Layer></Layers></Advanced>';
  const list = [
    record(
      hitsView(`${escape(parts[0])}<h:Hit>${parts[1]}</h:Hit>${parts[2]}`),
      'pid="p" ref="https://a.example/"',
    ),
    record(
      `${hitsView('x')}<f:DataView type="application/x-clarin-fcs-adv+xml">${layers}</f:DataView>`,
      'pid="q"',
    ),
  ];
  const endpoint = await startEndpoint(t, { onSearch: () => records(list) });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const { id } = await client.search([endpoint.id('open')]);
  const cwd = temporaryFolder();
  for (const [format, file] of Object.entries({
    csv: 'a.csv',
    excel: 'a.xlsx',
    ods: 'a.ods',
    tcf: 'a.xml',
    text: 'a.txt',
  })) {
    writeFileSync(join(cwd, file), (await client.get(`rest/search/${id}/download?format=${format}`)).bytes);
  }
  const script = `import csv, json, openpyxl, xml.etree.ElementTree as tree
from odf import opendocument, table, teletype
sheet = openpyxl.load_workbook('a.xlsx').active
rows = opendocument.load('a.ods').getElementsByType(table.TableRow)
print(json.dumps({
  'csv': list(csv.reader(open('a.csv', encoding='utf-8', newline=''), delimiter=';')),
  'excel': [[cell.value or '' for cell in row] for row in sheet.rows],
  'formulas': [cell.value for row in sheet.rows for cell in row if cell.data_type == 'f'],
  'ods': [[teletype.extractText(cell) for cell in row.getElementsByType(table.TableCell)] for row in rows],
  'tcf': tree.parse('a.xml').find('.//{http://www.dspin.de/data/textcorpus}text').text,
  'text': open('a.txt', encoding='utf-8').read()}))`;
  const read = JSON.parse(await must(PYTHON, ['-c', script], { cwd }));
  const table = (cells) => [
    ['PID', 'REFERENCE', 'LEFT CONTEXT', 'KEYWORD', 'RIGHT CONTEXT'],
    ['p', 'https://a.example/', ...cells],
    ['PID', 'REFERENCE', 'LAYERID', 'SPANS'],
    ['q', '', 'urn:word', 'the', 'cat'],
    ['q', '', 'urn:pos', '', 'NOUN'],
  ];
  t.same(read.ods, table(parts));
  t.same([read.excel, read.formulas], [table(parts).map((row) => Object.assign(Array(5).fill(''), row)), []]);
  t.same(read.csv, table(parts.map((part) => `'${part}`)));
  t.same([read.tcf, read.text], Array(2).fill(`${parts.join('')}\nx\n`));
});

t.test('yaz-client gets restricted hits through the gateway', async (t) => {
  const yaz = (mode, parameters) =>
    must('yaz-client', [], {
      input: `sru ${mode}\nopen ${demo.url}sru?x-fcs-context=demo:newspapers${parameters}\nquerytype cql\nfind radio\nshow 12\nquit\n`,
    });
  for (const mode of ['get 1.2', 'post 1.2', 'get 2.0']) {
    t.match(
      await yaz(mode, `&x-authenticationToken=${token}`),
      /Number of hits: 13[^]*pos=12[^]*Zum Jubiläum/,
      mode,
    );
  }
  t.match(
    await yaz('get 1.2', ''),
    /info:srw\/diagnostic\/1\/3[^]*Number of hits: 1\n/,
    'only its open sample',
  );
});

t.test('oauth4webapi goes through every flow, with consent in Chromium', async (t) => {
  const http = { [oauth.allowInsecureRequests]: true };
  const issuer = new URL(demo.url);
  const server = await oauth.processDiscoveryResponse(
    issuer,
    await oauth.discoveryRequest(issuer, { ...http, algorithm: 'oauth2' }),
  );
  const client = { client_id: 'portal' };
  const as = [server, client, oauth.ClientSecretBasic(secret)];
  const [verifier, state] = [oauth.generateRandomCodeVerifier(), oauth.generateRandomState()];
  const query = {
    ...client,
    response_type: 'code',
    redirect_uri: redirectUri,
    scope: 'search',
    state,
    code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
    code_challenge_method: 'S256',
  };
  const authorize = `${server.authorization_endpoint}?${new URLSearchParams(query)}`;

  const page = await (await startBrowser(t))();
  await page.goto(authorize);
  await page.press('Demo Fox');
  await page.press('Allow');
  await page.getByText('Welcome back').waitFor();
  const answer = oauth.validateAuthResponse(server, client, new URL(page.url()), state);
  const first = await oauth.processAuthorizationCodeResponse(
    server,
    client,
    await oauth.authorizationCodeGrantRequest(...as, answer, redirectUri, verifier, http),
  );
  const hits = async ({ access_token }) =>
    (await bearer(demo, access_token).search([demo.resource('letters').id], { query: 'radio' }))[0].records
      .length;
  t.equal(await hits(first), 2);
  await page.goto(authorize);
  t.match(page.url(), `${redirectUri}?code=`, 'the consent is remembered');

  const second = await oauth.processRefreshTokenResponse(
    server,
    client,
    await oauth.refreshTokenGrantRequest(...as, first.refresh_token, http),
  );
  const introspect = async () =>
    oauth.processIntrospectionResponse(
      server,
      client,
      await oauth.introspectionRequest(...as, second.access_token, http),
    );
  t.match(await introspect(), { active: true, sub: 'fox@demo.example' });
  await oauth.processRevocationResponse(await oauth.revocationRequest(...as, second.refresh_token, http));
  t.same(await introspect(), { active: false });

  const own = await oauth.clientCredentialsGrantRequest(
    server,
    client,
    oauth.ClientSecretPost(secret),
    {},
    http,
  );
  t.equal(await hits(await oauth.processClientCredentialsResponse(server, client, own)), 0);
});
