import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const HEADER_BYTES = 12;

/** A DNS server on loopback that answers every question with `addresses`, as Docker's does for a shared alias. */
export async function startDns(t, addresses) {
  const socket = createSocket('udp4');
  const dns = { addresses };
  socket.on('message', (query, { port, address }) => {
    const question = query.subarray(HEADER_BYTES, query.indexOf(0, HEADER_BYTES) + 5);
    const header = [query[0], query[1], 0x81, 0x80, 0, 1, 0, dns.addresses.length, 0, 0, 0, 0];
    // The question's name, type A, class IN, a life of 600 s as Docker gives it, and four bytes of address.
    const answers = dns.addresses.flatMap((ip) => [
      0xc0,
      HEADER_BYTES,
      0,
      1,
      0,
      1,
      0,
      0,
      2,
      88,
      0,
      4,
      ...ip.split('.').map(Number),
    ]);
    socket.send(Buffer.from([...header, ...question, ...answers]), port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  t.teardown(() => socket.close());
  return Object.assign(dns, { address: `127.0.0.1:${socket.address().port}` });
}
