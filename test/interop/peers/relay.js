import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A relay to PostgreSQL whose connections can be made to hang, drop or go silent. */
export async function startRelay(t, database) {
  const url = new URL(database);
  const port = Number(url.port);
  const links = new Set();
  const relay = {
    /** Called with each piece that the service sends and its link, before the piece goes on. */
    onSend: undefined,
    /** New connections hang for as long as this is true. */
    holdsNew: false,
    links,
  };

  const server = createServer((client) => {
    const postgres = connect(port, '127.0.0.1');
    /** While the link hangs, what each side has done since. */
    let held = relay.holdsNew ? [] : undefined;
    const pass = (act) => (held ? held.push(act) : act());
    const link = {
      hang: () => void (held ??= []),
      resume() {
        const acts = held ?? [];
        held = undefined;
        for (const act of acts) act();
      },
      drop: () => void (client.destroy(), postgres.destroy()),
      /** The next answer is lost, with the connection. */
      losesAnswer: false,
    };
    links.add(link);
    client.on('data', (bytes) => (relay.onSend?.(bytes, link), pass(() => postgres.write(bytes))));
    postgres.on('data', (bytes) => pass(() => (link.losesAnswer ? link.drop() : client.write(bytes))));
    client.on('error', () => undefined).on('close', () => pass(() => postgres.end()));
    postgres
      .on('error', () => undefined)
      .on('close', () => pass(() => (client.destroy(), links.delete(link))));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const each = (action) => () => [...links].forEach((link) => link[action]());
  t.teardown(() => void (server.close(), each('drop')()));
  url.port = server.address().port;
  return Object.assign(relay, {
    url: url.href,
    hang: each('hang'),
    resume: each('resume'),
    drop: each('drop'),
  });
}
