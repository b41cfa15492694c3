import { once } from 'node:events';
import { connect } from 'node:net';
import { hitsView, record, records, sessionValue } from './endpoint.js';

// Inputs that are made to cost the service much, shared by the tests and the benchmark.

export const manyResources = (count) => Array.from({ length: count }, (_, index) => ({ pid: `r${index}` }));

/** For `tryLogin`: leaves the response unsigned, and pads it. */
export const padded =
  (count, padding = '<a/>') =>
  (xml) =>
    xml.replace('</saml:Assertion>', `${padding.repeat(count)}$&`);

/** 50 KB, in which every one of 5,000 hits repeats a pid and a link that consist of the session value. */
export const ECHOING_REPLY = records(
  [
    record(
      `<f:DataView type="application/x-clarin-fcs-hits+xml">${'<Result/>'.repeat(5000)}</f:DataView>`,
      `pid="${'e'.repeat(2000)}" ref="https://e/${'e'.repeat(1990)}"`,
    ),
  ],
  1,
  sessionValue('e'),
);

export const manyHits = (count, length = 200) =>
  records(Array(count).fill(record(hitsView(`${'w'.repeat(length)} <h:Hit>word</h:Hit>`))));

export const controlCharacters = (count) => '\x01'.repeat(count);

/** Sends a request and never reads the reply. */
export async function neverRead(service, path, headers = {}, { method = 'GET', body = '' } = {}) {
  const { port, pathname, search } = new URL(path, service.url);
  const socket = connect(port, '127.0.0.1').pause();
  await once(socket, 'connect');
  socket.on('error', () => undefined);
  const lines = Object.entries({ host: 'localhost', ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  socket.write(`${method} ${pathname}${search} HTTP/1.1\r\n${lines.join('')}\r\n${body}`);
  return socket;
}
