import { EncryptJWT } from 'jose';
import { Kysely, PostgresDialect, sql, SqliteDialect } from 'kysely';
import Libsql from 'libsql';
import pg from 'pg';
import t from 'tap';
import { fingerprint } from '#src/crypto/secrets.js';
import { firstSchema } from '#src/database/migrations/001-first-schema.js';
import { bearer } from '../support/client.js';
import { authorizePath, PORTAL, tokenRequest } from '../support/oauth.js';
import { newDatabase, startService } from '../support/service.js';

const PUBLIC_URL = 'https://search.example/';
const LATER = Date.now() + 86_400_000;
const OWL = {
  account: fingerprint('https://idp.a.example/', 'owl@a.example', false),
  provider: 'https://idp.a.example/',
  userID: 'owl@a.example',
  userIDSource: 'eduPersonPrincipalName',
  attributes: { eduPersonPrincipalName: ['owl@a.example'] },
  dropped: [],
};
const hits = (count) =>
  Array.from({ length: count }, (_, index) => ({
    pid: 'p',
    text: `語 ${index}\n`.repeat(50),
    marks: [[0, 1]],
  }));
const resultOf = (pid, personal, count) => ({
  resourceId: `https://corpora.example/sru#${pid}`,
  title: pid,
  institution: 'Centre',
  languages: ['eng'],
  personal,
  total: count,
  diagnostics: [],
  hits: hits(count),
});
const RESULTS = [resultOf('open', false, 1000), resultOf('empty', false, 0), resultOf('licensed', true, 3)];

const secretOf = (token, kind, grant_id) => ({
  ...{ hash: fingerprint(PUBLIC_URL, token), kind, grant_id, family: grant_id, scopes: 'search read' },
  ...{ details: '{}', spent: 0, issued_at: 1, expires_at: LATER },
});
const grantOf = (id, client) => ({
  ...{ id, client, account: OWL.account, user_id: OWL.userID, name: id, scopes: 'search read' },
  ...{ issued_at: 1, expires_at: LATER },
});

/** As the first release wrote them. */
const ROWS = {
  migrations: [{ version: 1 }],
  accounts: [{ id: OWL.account, salt: 's', profile: JSON.stringify(OWL), expires_at: LATER }],
  grants: [grantOf('script', null), grantOf('consent', PORTAL.id)],
  secrets: [secretOf('fcs_pat_old', 'personal', 'script'), secretOf('fcs_rt_old', 'refresh', 'consent')],
  groups: [{ id: 'g', name: 'Project', owner: OWL.userID, invitation_expires_at: 0 }],
  members: [{ group_id: 'g', member: fingerprint('member', 'fox@a.example'), label: 'fox@a.example' }],
  objects: [{ server: '@saved', id: 's', owner: OWL.userID, own_storage: 1, public: 1 }],
  saved: [
    {
      ...{ id: 's', account: OWL.account, name: 'Kept', saved_at: 1, bytes: 1, taken_down: 0 },
      search: JSON.stringify({
        query: 'word',
        queryType: 'cql',
        verbatim: true,
        searchedAt: '2026-01-01T00:00:00.000Z',
      }),
      results: JSON.stringify(RESULTS),
    },
  ],
  documents: [{ name: 'weblicht:"a/b"', value: '"<tcf/>"', expires_at: LATER }],
};

async function databaseOfSchema1(tables = ROWS) {
  const location = await newDatabase();
  const dialect = process.env.TEST_POSTGRES_URL
    ? new PostgresDialect({ pool: new pg.Pool({ connectionString: location }) })
    : new SqliteDialect({ database: new Libsql(location) });
  const database = new Kysely({ dialect });
  await sql`create table migrations (version integer primary key)`.execute(database);
  await firstSchema(database);
  for (const [table, rows] of Object.entries(tables)) await database.insertInto(table).values(rows).execute();
  await database.destroy();
  return location;
}

t.test('what schema 1 holds opens whole', async (t) => {
  const service = await startService(t, {
    database: await databaseOfSchema1(),
    publicUrl: PUBLIC_URL,
    clients: [PORTAL],
  });
  const owl = bearer(service, 'fcs_pat_old');
  t.same((await owl.get('api/saved/s')).json.results, RESULTS);
  t.match((await service.client().get('api/saved/s')).json.results, [
    { hits: { length: 1000 } },
    {},
    { withheld: true, hits: { length: 0 } },
  ]);
  t.match((await owl.get('api/groups')).json, [{ name: 'Project', members: [{ label: 'fox@a.example' }] }]);
  t.equal((await owl.get('rest/search/a/weblicht-export/b')).text, '<tcf/>');
  t.equal(
    (await tokenRequest(service, { grant_type: 'refresh_token', refresh_token: 'fcs_rt_old' })).status,
    200,
  );
});

t.test("what was stored under any spelling of a userID stays its owner's", async (t) => {
  const spelt = (userID, isMail = false) => ({
    ...OWL,
    userID,
    account: fingerprint(OWL.provider, userID, isMail),
  });
  // The account of the third has expired.
  const spellings = ['Owl@A.example', 'owl@a.example', 'OWL@a.example'].map((userID) => spelt(userID));
  const live = spellings.slice(0, 2);
  const consentOf = ({ account }) => fingerprint('grant', account, PORTAL.id);
  const mail = spelt('Hare@a.example', true);
  const service = await startService(t, {
    publicUrl: PUBLIC_URL,
    clients: [PORTAL],
    database: await databaseOfSchema1({
      migrations: ROWS.migrations,
      accounts: live.map((user, index) => ({
        id: user.account,
        salt: `s${index}`,
        profile: JSON.stringify(user),
        expires_at: LATER - index,
      })),
      grants: live.flatMap((user, index) =>
        [grantOf(`script${index}`, null), grantOf(consentOf(user), PORTAL.id)].map((grant) => ({
          ...grant,
          account: user.account,
          user_id: user.userID,
        })),
      ),
      secrets: live.flatMap((user, index) => [
        secretOf(`fcs_pat_${index}`, 'personal', `script${index}`),
        secretOf(`fcs_rt_${index}`, 'refresh', consentOf(user)),
      ]),
      groups: [...spellings, { userID: 'fox@a.example' }].map(({ userID }, index) => ({
        ...ROWS.groups[0],
        id: `g${index}`,
        owner: userID,
      })),
      members: [
        ...spellings.map(({ userID }) => ({
          group_id: 'g3',
          member: fingerprint('member', userID),
          label: userID,
        })),
        { group_id: 'g3', member: fingerprint('member account', mail.account), label: mail.userID },
      ],
      objects: spellings.map(({ userID }, index) => ({
        ...ROWS.objects[0],
        id: `s${index}`,
        owner: userID,
        public: 0,
      })),
      saved: spellings.map(({ account }, index) => ({ ...ROWS.saved[0], id: `s${index}`, account })),
    }),
  });
  const session = await new EncryptJWT({ endsAt: LATER })
    .setProtectedHeader({ alg: 'dir', enc: 'A256GCM', typ: 'session+jwt', kid: live[0].account })
    .setIssuer(PUBLIC_URL)
    .setSubject(live[0].account)
    .setIssuedAt()
    .setExpirationTime('30m')
    .encrypt(service.parts.sessions.deriveKey('session', 's0'));
  const counts = (client, paths) =>
    Promise.all(paths.map(async (path) => (await client.get(path)).json.length));
  for (const index of [0, 1]) {
    t.same(await counts(bearer(service, `fcs_pat_${index}`), ['api/saved', 'api/groups']), [3, 4]);
    t.equal(
      (await tokenRequest(service, { grant_type: 'refresh_token', refresh_token: `fcs_rt_${index}` })).status,
      200,
    );
  }
  t.equal(
    (await bearer(service, 'fcs_pat_1').get('rest/user')).json.userId,
    'Owl@A.example',
    'the latest spelling',
  );
  const earlier = bearer(service, session);
  t.same(
    await counts(earlier, ['api/tokens']),
    [3],
    'an earlier session goes on, with two tokens and one consent',
  );
  t.match((await earlier.get(authorizePath())).location, 'code=', 'the consent is remembered');
  t.same(await counts(await service.login({ mail: [mail.userID] }), ['api/groups']), [1]);

  const owl = await service.login('oWl');
  await owl.post('api/authn/logout');
  t.equal((await earlier.get('api/tokens')).status, 401, 'a logout ends the earlier session too');
  await (await service.login('owl')).delete('api/account');
  t.same(await service.parts.database.selectFrom('saved').select('id').execute(), []);
});
