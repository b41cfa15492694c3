import t from 'tap';
import { readEnvelope } from '#src/sru/envelope.js';
import { childText } from '#src/xml/read.js';
import { cli, until } from '../support/basics.js';
import { flat, startCorpusEndpoint, TREE, withoutRestrictions } from '../support/corpus-endpoint.js';
import { explain, gate, hitsView, record, records, refusal, startServer } from '../support/endpoint.js';
import { publicKeyFile, RULES, startGuard, tokenFor } from '../support/guard.js';
import { startService } from '../support/service.js';

const OWL = { sub: 'owl@a.example' };
const RESOURCES = withoutRestrictions(TREE);
const ALL = flat(RESOURCES);
const OPEN = ['open', 'sample', 'mixed', 'mixed-open'];

const contextOf = ({ parameters }) => parameters['x-fcs-context']?.split(',') ?? [];
/** An upstream that takes one pid well. `list` and `none` say what it does with several, and with no context. */
const takesOne = (list, none) => (request) =>
  [none ?? request.reached, request.reached][contextOf(request).length] ?? list;

const UPSTREAMS = {
  'searches each pid, as mquery-sru does': ({ reached }) => reached,
  "refuses a list, as NoSketch Engine's does": takesOne(refusal(6, 'x-fcs-context'), [ALL[0]]),
  "finds nothing for a list, as KorAP's does": takesOne([]),
  "takes a list for one name, as BlackLab's does": takesOne(refusal(1, 'no such corpus')),
  'takes a list for everything': takesOne(ALL),
  "ignores the context, as Korp's does": () => ALL,
};

const startUpstream = (t, more) => startCorpusEndpoint(t, { resources: RESOURCES, tls: false, ...more });

async function page(guard, parameters, claims) {
  const headers = claims && { authentication: `Bearer ${await tokenFor(guard.url, claims)}` };
  const text = await (await guard.send(`query=text&${parameters}`, { headers })).text();
  const { root, diagnostics } = readEnvelope({ status: 200, headers: {}, body: Buffer.from(text) });
  const lines = [...text.matchAll(/text of (\S+ number \d+)/g)].map(([, line]) => line);
  const pids = [...new Set(lines.map((line) => line.split(' ')[0]))];
  return { text, lines, pids, diagnostics, total: Number(childText(root, 'numberOfRecords')) };
}

for (const [habit, choose] of Object.entries(UPSTREAMS))
  for (const labels of [false, true])
    for (const singleContext of [false, true])
      t.test(
        `an upstream that ${habit}, with labels ${labels} and singleContext ${singleContext}`,
        async (t) => {
          const guard = await startGuard(t, await startUpstream(t, { choose, labels }), { singleContext });
          const mixes = habit.startsWith('ignores');
          for (const [context, open, whole] of [
            ['open', ['open'], ['open']],
            ['open,mixed-open', ['open', 'mixed-open'], ['open', 'mixed-open']],
            ['mixed', ['mixed-open'], ['mixed', 'mixed-open', 'mixed-secret']],
            ['letters,open', [], ['letters', 'open']],
            ['', ['open', 'sample', 'mixed-open'], ALL.map(({ pid }) => pid)],
          ]) {
            const asked = `x-fcs-context=${context}&maximumRecords=100`;
            const [stranger, admitted] = [await page(guard, asked), await page(guard, asked, OWL)];
            t.same(
              stranger.pids.filter((pid) => !OPEN.includes(pid)),
              [],
              `"${context}" leaks nothing`,
            );
            t.same([stranger.pids, stranger.total], mixes ? [[], 0] : [open, open.length * 3]);
            if (stranger.pids.length < whole.length)
              t.ok(stranger.diagnostics.length, 'and says what is missing');
            const expected = mixes ? ALL.map(({ pid }) => pid) : whole;
            t.same([admitted.pids.toSorted(), admitted.total], [expected.toSorted(), expected.length * 3]);
          }
          const warned = guard.log
            .filter(({ level }) => level >= 40)
            .map(({ msg }) => msg)
            .join();
          const takesLists = singleContext || habit.startsWith('searches');
          t.match(
            warned,
            mixes ? /ignores x-fcs-context.*endpoint of their own/ : takesLists ? /^$/ : /set singleContext/,
          );
        },
      );

t.test('pages of a list that is asked one pid at a time hold each hit once', async (t) => {
  const upstream = await startUpstream(t, { choose: takesOne([]) });
  const guard = await startGuard(t, upstream, { singleContext: true });
  const { lines } = await page(guard, 'maximumRecords=100', OWL);
  for (const size of [1, 4, 7]) {
    const paged = [];
    for (let start = 1; start <= lines.length; start += size)
      paged.push(...(await page(guard, `startRecord=${start}&maximumRecords=${size}`, OWL)).lines);
    t.same(paged, lines);
  }
  for (const start of [25, 2147483647])
    t.match((await page(guard, `startRecord=${start}`, OWL)).diagnostics, [{ uri: /\/61$/ }]);
});

t.test('records of a closed resource are dropped, also after the probe has passed', async (t) => {
  let isBroken = false;
  const choose = ({ reached }) => (isBroken ? ALL : reached);
  const upstream = await startUpstream(t, { choose, labels: true });
  const guard = await startGuard(t, upstream);
  isBroken = true;
  const found = await page(guard, 'x-fcs-context=open&maximumRecords=100');
  t.same([found.pids.toSorted(), found.total], [OPEN.toSorted(), 12]);
  t.match(found.diagnostics, [{ details: /Left out: records of news, drafts, letters, mixed-secret/ }]);
  t.match(guard.log.at(-1), { dropped: 12 });
  t.equal(
    (await page(guard, 'x-fcs-context=open&maximumRecords=2')).total,
    2,
    'nor does a later total count them',
  );

  upstream.resources = [...RESOURCES, { pid: 'new' }];
  await guard.refresh();
  t.equal(await guard.search('open'), '1/68', 'a new description is probed again');
});

t.test('if the probe finds nothing, it warns and serves', async (t) => {
  const guard = await startGuard(t, await startUpstream(t), { probeQuery: 'nowhere' });
  t.match(guard.log, [{ level: 40, msg: /could not be proved.*probeQuery/ }]);
  t.equal(await guard.search('open'), 'open');
});

t.test('links lead to the public address, whichever header the upstream reads', async (t) => {
  for (const header of ['x-forwarded-host', 'host']) {
    const { origin, requests } = await startServer(
      t,
      ({ headers, parameters }) =>
        parameters.query
          ? records([
              record(
                hitsView(`<h:Hit>${parameters['x-fcs-context']}</h:Hit>`),
                `ref="https://${headers[header]}/doc/1"`,
              ),
            ])
          : explain(RESOURCES),
      { tls: false },
    );
    const guard = await startGuard(t, { url: `${origin}/sru` }, { publicUrl: 'https://corpora.example/sru' });
    t.match((await page(guard, 'x-fcs-context=open')).text, 'ref="https://corpora.example/doc/1"');
    t.equal(requests.at(-1).headers['x-forwarded-proto'], 'https');
  }
});

t.test("a stranger's searches wait in a queue, and an admitted user passes them", async (t) => {
  const held = gate();
  let waiting = 0;
  const choose = async ({ parameters, reached }) => (
    parameters.query === 'slow' && (waiting++, await held),
    reached
  );
  const guard = await startGuard(t, await startUpstream(t, { choose }), { maxConcurrentRequests: 4 });
  const flood = Array.from({ length: 40 }, async () =>
    (await guard.send('query=slow&x-fcs-context=open')).text(),
  );
  await until(() => waiting === 2);
  t.same([await guard.search('letters', OWL), waiting], ['letters', 2]);
  held.open();
  await Promise.all(flood);
  t.equal(waiting, 40);
});

t.test('explain in many spellings asks the upstream once for each version', async (t) => {
  const upstream = await startUpstream(t);
  const guard = await startGuard(t, upstream);
  const before = upstream.requests.length;
  const spellings = ['1.1', '1.2', '2.0'].flatMap((version) =>
    ['xml', 'string'].flatMap((packing) =>
      ['true', 'false'].map(
        (wanted) =>
          `operation=explain&version=${version}&${version === '2.0' ? 'recordXMLEscaping' : 'recordPacking'}=${packing}&x-fcs-endpoint-description=${wanted}`,
      ),
    ),
  );
  const texts = await Promise.all(spellings.map(async (spelling) => (await guard.send(spelling)).text()));
  t.same(
    texts.map((text) => text.includes('personalIdentifier')),
    spellings.map((one) => one.endsWith('true')),
  );
  t.equal(upstream.requests.length - before, 3);
});

t.test('a reload keeps the used tokens, and names the keys that need a restart', async (t) => {
  const guard = await startGuard(t, await startUpstream(t), {
    aggregators: [{ issuer: 'https://search.example.org/', publicKey: await publicKeyFile() }],
  });
  const token = await tokenFor(guard.url, OWL);
  t.equal(await guard.search('letters', token), 'letters');
  t.same(await guard.reload({ listen: { port: 1 } }), ['listen']);
  t.equal(await guard.search('letters', token), '1/3');
  await t.rejects(guard.reload({ resources: [{ ...RULES[0], pid: 'nws' }] }), /did you mean news/);
  t.equal(await guard.search('letters'), '1/3');
});

t.test("the log says why the aggregator's keys cannot be fetched", async (t) => {
  const { origin } = await startServer(t, () => '{}');
  const guard = await startGuard(t, await startUpstream(t), { aggregators: [{ issuer: `${origin}/` }] });
  t.equal(await guard.search('letters', { ...OWL, iss: `${origin}/` }), '1/3');
  t.match(
    guard.log.find(({ jwksUrl }) => jwksUrl),
    { level: 50, reason: /certificate/ },
  );
});

t.test(
  'check-endpoint finds an endpoint that loses the hits of a list, and is marked in the audit log',
  async (t) => {
    const service = await startService(t);
    const check = async (url) =>
      JSON.parse(
        (await cli(['check-endpoint', url, '--json', '--subject', OWL.sub, '-c', service.file])).stdout,
      );
    const choose = takesOne([]);
    const bare = await startCorpusEndpoint(t, { resources: RESOURCES, choose });
    t.match(
      JSON.stringify(await check(bare.url)),
      /list of pids[^}]*fewer hits[^}]*"warning"[^}]*singleContext/,
    );

    const aggregators = [{ issuer: service.url, publicKey: await publicKeyFile() }];
    const guard = await startGuard(t, await startUpstream(t, { choose }), {
      aggregators,
      singleContext: true,
    });
    t.match(await check(guard.url), { verdict: 'guarded', summary: { warning: 0 } });
    await guard.search('letters', { ...OWL, iss: service.url });
    const marks = guard.log.filter(({ audit }) => audit).map((line) => line.check);
    t.same([new Set(marks.slice(0, -1)), marks.at(-1)], [new Set([true]), undefined]);
  },
);

t.test('without true totals, a list neither leaks nor loses hits', async (t) => {
  for (const choose of [takesOne(ALL), takesOne([ALL[0]])])
    for (const singleContext of [false, true]) {
      const upstream = await startUpstream(t, { choose, totalOf: ({ length }) => length });
      const found = await page(
        await startGuard(t, upstream, { singleContext }),
        'x-fcs-context=open,mixed-open',
      );
      t.same([found.pids, found.lines.length, found.total], [['open', 'mixed-open'], 6, 6]);
    }
});

t.test(
  'an upstream that ignores the context is found when its replies vary, and after an outage',
  async (t) => {
    let requests = 0;
    const withIds = () =>
      ALL.map(({ pid }) => ({ pid, lines: [`the text of ${pid} request ${requests++}`] }));
    t.equal(await (await startGuard(t, await startUpstream(t, { choose: withIds }))).search('open'), '1/68');

    for (const failure of [refusal(2), '<html>Starting</html>']) {
      let isUp = false;
      const guard = await startGuard(t, await startUpstream(t, { choose: () => (isUp ? ALL : failure) }));
      isUp = true;
      t.equal(await guard.search('open'), '1/68');
    }
  },
);

t.test('a reload takes an admission away while the upstream is down', async (t) => {
  const upstream = await startUpstream(t);
  const guard = await startGuard(t, upstream);
  upstream.close();
  await guard.reload({ resources: [{ ...RULES[3], admit: [] }] });
  t.equal(await guard.search('letters', OWL), '1/68');
});
