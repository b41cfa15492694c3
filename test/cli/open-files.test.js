import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { MAIN, ROOT, run, start, until, untilReady } from '../support/basics.js';
import { gate, startEndpoint } from '../support/endpoint.js';
import { prepareService } from '../support/service.js';

const skip = process.platform !== 'linux' && 'the limit is known only on Linux';
const withLimit = (files, ...args) => [
  '-c',
  `ulimit -n ${files} && exec "$@"`,
  'sh',
  process.execPath,
  ...args,
];

t.test(
  'more idle connections than open files take away no login, search or download',
  { skip },
  async (t) => {
    const held = gate();
    const endpoint = await startEndpoint(t, {
      onSearch: ({ parameters }) => (parameters.query === 'held' ? held : undefined),
    });
    const service = await prepareService({ endpoints: [endpoint] });
    const node = start(t, 'sh', withLimit(1024, MAIN, 'serve', '--config', service.file));
    await untilReady(service.url);
    t.match(node.output, /"openFiles":1024,"connections":512.*limit of open files is low/);
    const download = service.client().get('api/hits?query=held&resource=open');
    await until(() => endpoint.searches.length > 0);

    const idle = [];
    t.teardown(() => idle.forEach((socket) => socket.destroy()));
    while (idle.length < 1100) {
      idle.push(connect(new URL(service.url).port, '127.0.0.1').on('error', () => undefined));
      await once(idle.at(-1), 'connect');
    }
    // The heap's timer runs each second.
    await sleep(1500);
    held.open();
    t.equal((await download).text.match(/,held,/g).length, 3);
    t.match(
      await (await service.login('owl')).search(endpoint.ids),
      Array(3).fill({ numberOfRecordsLoaded: 3 }),
    );
    idle.forEach((socket) => socket.destroy());
    t.equal(await node.stop(), 0);
  },
);

t.test("the heap's timer survives when no file can be opened", { skip }, async (t) => {
  const script = `import { openSync } from 'node:fs';
    import { tuneHeap } from '#src/cli/heap.js';
    tuneHeap();
    try { for (;;) openSync('/dev/null'); } catch {}
    setTimeout(() => {}, 1500);`;
  t.match(await run('sh', withLimit(100, '--input-type=module', '-e', script), { cwd: ROOT }), { code: 0 });
});
