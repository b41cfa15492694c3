import { gzipSync } from 'node:zlib';

const FILLER = Buffer.alloc(1 << 16, 'x');
const MAX_ENDLESS_BYTES = 1 << 28;
const BOMB = Buffer.concat(Array(1000).fill(gzipSync(Buffer.alloc(1 << 20, ' '))));
const LINE_ENDS = gzipSync(`<a>${'a\r'.repeat(2_500_000)}</a>`);

const answering = (act) => (request, response) => (act(response, request), null);

/** Ways in which an endpoint breaks, as `onSearch` hooks, and what the user should be told. */
export const FAULTS = {
  silent: { cause: /did not finish its reply in time/, answer: () => null },
  reset: { cause: /closed or reset the connection/, answer: answering(({ socket }) => socket.destroy()) },
  'cut short': {
    cause: /cut short/,
    answer: answering((response) => response.write('<a>', () => response.destroy())),
  },
  dripping: {
    cause: /did not finish its reply in time/,
    answer: answering((response) => {
      const timer = setInterval(() => response.write(' '), 100);
      response.on('close', () => clearInterval(timer));
    }),
  },
  endless: {
    cause: /too large: the limit is 32 MB/,
    answer: answering((response) => {
      let sent = 0;
      const pour = () => {
        while ((sent += FILLER.length) < MAX_ENDLESS_BYTES && response.write(FILLER));
      };
      response.on('drain', pour);
      pour();
    }),
  },
  'highly compressed': {
    cause: /too large/,
    answer: answering((response) => response.setHeader('content-encoding', 'gzip').end(BOMB)),
  },
  'deeply nested': { cause: /nested more than 100 levels/, answer: () => '<a>'.repeat(200_000) },
  'very wide': { cause: /more than 400000 elements/, answer: () => `<a>${'<b/>'.repeat(450_000)}</a>` },
  'all line ends': {
    cause: /more than 250000 line ends/,
    answer: answering((response) => response.setHeader('content-encoding', 'gzip').end(LINE_ENDS)),
  },
  'redirect loop': {
    cause: /redirects, probably a loop/,
    answer: answering((response, { url }) => response.writeHead(302, { location: url }).end()),
  },
};
