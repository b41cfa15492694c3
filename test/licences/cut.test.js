import fc from 'fast-check';
import t from 'tap';
import { cutHit } from '#src/licences/cut.js';
import { wordsIn } from '../support/licences.js';

/** A hit from a line in which brackets stand for the marks. */
function hitOf(line) {
  const hit = { text: '', marks: [] };
  for (const [index, part] of line.split(/[[\]]/).entries()) {
    if (index % 2 && part) hit.marks.push([hit.text.length, hit.text.length + part.length]);
    hit.text += part;
  }
  return hit;
}

t.test('the window is centred on the keyword, and the cut is shown', async (t) => {
  for (const [line, most, expected] of [
    ['a b c [d] e f g', 3, '…c [d] e…'],
    ['[a] b c d e', 3, '[a] b c…'],
    ['a b c d [e].', 3, '…c d [e].'],
    ['a [b] [c] d e f', 2, '…[b] [c]…'],
    ['a [b c d e f] g', 3, '…[b c d]…'],
    ['a [b] c d e [f]', 3, 'a [b] c…'],
    ['a b c d', 2, 'a b…'],
    ["He , said : [don't] !", 3, "He , said : [don't] !"],
    ['我们今天在北京[学习]中文和历史', 3, '…北京[学习]中文…'],
    [`[${'x'.repeat(1000)}]`, 2, `[${'x'.repeat(60)}]…`],
  ])
    t.same(cutHit(hitOf(line), most), hitOf(expected), line.slice(0, 30));
});

t.test('layers stay aligned, tags count as one word, and recordings are dropped', async (t) => {
  const words = ['a', 'b', 'c', 'd', 'e'];
  const annotations = {
    unit: 'item',
    segments: words.map((_, index) => [`${index}`, `${index + 1}`, 'https://a.example/audio']),
    layers: [
      { id: 'word', spans: words.map((word, index) => (index === 2 ? [index, word, true] : [index, word])) },
      { id: 'tag', spans: words.map((word, index) => [index, `Case=${word}|Num=x`]) },
      { id: 'translation', spans: [[2, 'one two three four five', false, 'six seven eight nine']] },
    ],
  };
  t.same(cutHit({ ...hitOf('a b [c] d e'), annotations }, 3).annotations, {
    unit: 'item',
    segments: [
      ['1', '2'],
      ['2', '3'],
      ['3', '4'],
    ],
    layers: [
      {
        id: 'word',
        spans: [
          [0, 'b'],
          [1, 'c', true],
          [2, 'd'],
        ],
      },
      {
        id: 'tag',
        spans: [
          [0, 'Case=b|Num=x'],
          [1, 'Case=c|Num=x'],
          [2, 'Case=d|Num=x'],
        ],
      },
      { id: 'translation', spans: [[1, 'one two three…', false, 'six seven eight…']] },
    ],
  });
});

t.test('no line keeps more words, by the count of Intl.Segmenter, and what it keeps was there', async (t) => {
  const piece = fc.constantFrom(
    'cat',
    'Straße',
    "l'eau",
    'a-b',
    '3.14',
    'кот',
    'قطة',
    '猫',
    '北京大学',
    'ภาษาไทย',
    'ねこ',
    '😀',
    ' ',
    ' ',
    ', ',
    '[',
    ']',
  );
  const property = fc.property(
    fc.array(piece, { maxLength: 60, size: 'max' }),
    fc.integer({ min: 1, max: 12 }),
    (pieces, most) => {
      const hit = hitOf(pieces.join(''));
      const { text, marks } = cutHit(hit, most);
      const areInside = marks.every(([start, end]) => start >= 0 && start < end && end <= text.length);
      return (
        wordsIn(text) <= most &&
        hit.text.includes(text.replaceAll('…', '')) &&
        text.isWellFormed() &&
        areInside
      );
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 31, numRuns: 2000 }));
});
