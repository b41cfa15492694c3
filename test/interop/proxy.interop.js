import t from 'tap';
import { keyPair, until } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { PASSWORD, startSquid, startTinyproxy } from './peers/proxies.js';
import { startNginxBefore } from './peers/web-servers.js';

const hits = (results) => results.map(({ records, exception }) => exception?.klass ?? records.length);
const hostOf = ({ url }) => new URL(url).host;
const scanFailures = ({ parts }) =>
  parts.catalogue.snapshot.endpoints.map(({ scan }) => scan.failure?.message);

for (const [name, startProxy] of Object.entries({ Squid: startSquid, Tinyproxy: startTinyproxy })) {
  t.test(name, async (t) => {
    const proxy = await startProxy(t);

    await t.test('carries searches, with tokens only inside the tunnel, except to noProxy', async (t) => {
      const [secure, plain, excepted, behindNginx] = await Promise.all(
        ['tls', false, 'tls', false].map((tls) => startEndpoint(t, { tls })),
      );
      const http2 = { url: `${(await startNginxBefore(t, behindNginx.origin)).origin}/sru` };
      const service = await startService(t, {
        endpoints: [secure, plain, excepted, http2],
        network: { proxy: proxy.url(), noProxy: [`other.example,${hostOf(excepted)}`] },
      });
      const owl = await service.login('owl');
      const ids = [secure.id('named'), plain.id('open'), excepted.id('named'), `${http2.url}#named`];
      t.same(hits(await owl.search(ids)), [3, 3, 3, 3]);
      // Squid logs a tunnel when it closes.
      await service.stop();
      const lines = [`CONNECT ${hostOf(secure)}`, `CONNECT ${hostOf(http2)}`, `GET ${plain.url}`];
      await until(() => lines.every((line) => proxy.log().includes(line)));
      for (const unseen of [hostOf(excepted), 'Bearer', secure.last('named').token])
        t.notMatch(proxy.log(), unseen);
      const received = [secure, plain, excepted, behindNginx].flatMap(({ requests }) => requests);
      t.same(
        received.filter(({ headers }) => headers['proxy-authorization']),
        [],
      );
      t.notMatch(JSON.stringify(service.log), PASSWORD);
    });

    await t.test('a wrong password is named as the cause', async (t) => {
      const endpoints = await Promise.all(['tls', false].map((tls) => startEndpoint(t, { tls })));
      const service = await startService(t, { endpoints, network: { proxy: proxy.url('wrong-password') } });
      const remedy = /proxy answered with status 40[17]; check the user name and password/;
      // On plain http, Tinyproxy's 401 cannot be told from an endpoint's.
      t.match(scanFailures(service), [remedy, name === 'Squid' ? remedy : /status 401/]);
      t.notMatch((await service.client().get('status')).text, 'wrong-password');
    });

    await t.test('a redirect to a private address is not passed on to it', async (t) => {
      const inner = await startEndpoint(t, { tls: false });
      const targets = [
        inner.url,
        inner.url.replace('127.0.0.1', 'localhost'),
        inner.url.replace('127.0.0.1', '2130706433'),
      ];
      const endpoints = await Promise.all(
        targets.map((location) =>
          startEndpoint(t, {
            tls: false,
            onExplain: (_request, response) => (response.writeHead(302, { location }).end(), null),
          }),
        ),
      );
      const service = await startService(t, { endpoints, network: { proxy: proxy.url() } });
      t.match(scanFailures(service), Array(3).fill(/private or loopback/));
      t.same(inner.requests, []);
    });

    if (name === 'Squid')
      await t.test(
        'a name that only the proxy can resolve works, and its certificate is checked',
        async (t) => {
          const { cert } = await keyPair('corpus', 'corpus.example');
          const servers = await Promise.all(['corpus', 'tls'].map((tls) => startEndpoint(t, { tls })));
          const service = await startService(t, {
            files: { 'corpus.pem': cert },
            endpoints: servers.map(({ url }) => ({ url: url.replace('127.0.0.1', 'corpus.example') })),
            network: { proxy: proxy.url(), certificateAuthorities: ['corpus.pem', 'tls.pem'] },
          });
          t.match(scanFailures(service), [undefined, /certificate/]);
          t.same(
            servers.map(({ requests }) => requests.length),
            [1, 0],
          );
        },
      );
  });
}
