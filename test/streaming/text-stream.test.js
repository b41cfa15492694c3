import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { piecesOf } from '#src/streaming/text-stream.js';

const textStream = (text) =>
  Readable.from(
    piecesOf(text, async () => undefined),
    { objectMode: false },
  );

t.test('texts of any size and script arrive whole and in order', async (t) => {
  const texts = [
    '',
    'a',
    '語'.repeat(43_690),
    '😀',
    'ï'.repeat(300_000),
    '',
    ...Array(9000).fill('語語語語語語😀'),
  ];
  t.ok((await buffer(textStream(texts))).equals(Buffer.from(texts.join(''))));
});

t.test('texts are not made far ahead of their reader', async (t) => {
  let made = 0;
  function* kilobytes() {
    while (made++ < 10_000) yield 'x'.repeat(1000);
  }
  const stream = textStream(kilobytes());
  await once(stream, 'readable');
  t.ok(made < 300, `${made} KB were made`);
  stream.destroy();
});

t.test('nested texts are read in order, whether they come from memory or from elsewhere', async (t) => {
  async function* stored() {
    yield ['b', ['c'].values()];
    yield 'd';
  }
  t.equal(String(await buffer(textStream(['a', stored(), 'e']))), 'abcde');
});
