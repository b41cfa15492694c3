import fc from 'fast-check';
import t from 'tap';
import { readAdvancedView } from '#src/sru/advanced-view.js';
import { readHitsView } from '#src/sru/data-views.js';
import { hitLanguage, languageFilter } from '#src/sru/hit-language.js';
import { alignedLayers, fragmentsOf, keywordInContext } from '#src/sru/hit-text.js';
import { tidyLines } from '#src/sru/tidy-text.js';
import { parseXml } from '#src/xml/read.js';
import { SEEDED } from '../support/basics.js';
import { escape } from '../support/endpoint.js';

/** Brackets stand for marks. */
function tidied(...sent) {
  const lines = sent.map((text) =>
    readHitsView(parseXml(`<r>${escape(text).replaceAll('[', '<Hit>').replaceAll(']', '</Hit>')}</r>`)),
  );
  tidyLines(lines);
  return lines;
}
const shown = (line) =>
  fragmentsOf(line)
    .map(({ text, marked }) => (marked ? `[${text}]` : text))
    .join('');

t.test('spaces come back where an endpoint strips them, and only between words', async (t) => {
  const expected = {
    'Hund,[Katze](alt)': 'Hund, [Katze] (alt)',
    'die[schwarze][Katze].': 'die [schwarze] [Katze].',
    'die[schwarze] [Katze]ruht': 'die [schwarze] [Katze] ruht',
    'большая[кошка]спит': 'большая [кошка] спит',
    '검은[고양이]잔다': '검은 [고양이] 잔다',
    'die [schwarze][Katze] ruht': 'die [schwarze] [Katze] ruht',
    'die [Katze]ruht': 'die [Katze] ruht',
    'a\n  [\n b\n ]\n c  d': 'a [b] c  d',
    'a &amp;amp; [b] &#x1F600;': 'a &amp; [b] 😀',
  };
  for (const [sent, line] of Object.entries(expected)) t.equal(shown(tidied(sent)[0]), line);
  for (const sent of [
    '我的[猫]睡觉。',
    '黒い[ネコ]が',
    'コーヒー[abc]、',
    'แมว[ดำ]นอน',
    "l'[homme]-ci",
    '([a])',
    '3.[5]',
    'a [b] &amp; & c',
  ])
    t.equal(shown(tidied(sent)[0]), sent);
  t.same(
    tidied('un[glaub]lich', 'ich [glaub] es').map(shown),
    ['un[glaub]lich', 'ich [glaub] es'],
    'one hit shows that the endpoint keeps them',
  );
});

t.test('tidying changes nothing but white space, where nothing is escaped', async (t) => {
  const text = fc.string({ unit: fc.constantFrom('a', ' ', '\n', '猫', ',', '😀') });
  const letters = (value) => value.replace(/\s/g, '');
  const property = fc.property(text, text, text, (left, keyword, right) => {
    const [line] = tidied(`${left}[${keyword}]${right}`);
    return (
      letters(line.text) === letters(left + keyword + right) &&
      letters(keywordInContext(line).keyword) === letters(keyword) &&
      !/^\s|\s$|\n/.test(line.text)
    );
  });
  t.equal(fc.check(property, SEEDED).counterexample, null);
});

t.test('only marks that follow each other are one keyword', async (t) => {
  t.same(keywordInContext(tidied('a [b] [c] d [e]')[0]), { left: 'a ', keyword: 'b c', right: ' d e' });
});

/** A segment is `id:start-end`, and a span `ref=text`. */
function columns(segments, ...layers) {
  const view = `<Advanced><Segments>${segments.replace(/(\w+):(\d+)-(\d+)/g, '<Segment id="$1" start="$2" end="$3"/>')}</Segments>${layers.map((layer) => `<Layer>${layer.replace(/(\w*)=(\w+)/g, '<Span ref="$1">$2</Span>')}</Layer>`).join('')}</Advanced>`;
  return alignedLayers(readAdvancedView(parseXml(view))).map(({ cells }) =>
    cells.map(({ text }) => text).join('|'),
  );
}

t.test('the columns of Advanced layers follow the order of their spans', async (t) => {
  t.same(columns('a:9-9 b:1-1', 'a=1 b=2', 'b=y'), ['1|2', '|y'], 'wrong offsets');
  t.same(columns('a:0-0 b:0-0 c:0-0', 'c=1 a=2 b=3', 'a=y'), ['1|2|3', '|y|'], 'no offsets');
  t.same(columns('a:1-1 a:1-1 b:2-2 u:3-3', 'a=1 b=2'), ['1|2'], 'declared twice, or never used');
  t.same(columns('c:3-3 b:2-2 a:1-1', 'a=1 c=3', 'b=y'), ['1||3', '|y|'], 'a segment of one layer alone');
  t.same(
    columns('a:1-3 b:5-8', 'a=zum b=H', 'a=zu b=H a=der'),
    ['zum|H', 'zu der|H'],
    'a second span comes later',
  );
  t.same(
    columns('a:1-3 b:1-3 c:1-3', 'a=zum', 'b=zu c=der'),
    ['zum', 'zu der'],
    'each span has its own segment',
  );
  t.same(columns('', 'a=1 b=2', 'a=x b=y'), ['1|2', 'x|y'], 'never declared');
  t.same(columns('', '=1 =2', '=x =y'), ['1|2', 'x|y'], 'no references');
  t.same(
    columns('a:1-1 b:2-2 a:3-3', 'a=1 b=2 a=3', 'a=x b=y a=z'),
    ['1|2|3', 'x|y|z'],
    'an id that is used again',
  );
});

t.test('one declared language is trusted, and a guess is among those declared', async (t) => {
  const lines = {
    est: 'Lapsed kõndisid täna hommikul vanasse sadamasse ja vaatasid laevu.',
    lav: 'Bērni šorīt gāja uz veco ostu un skatījās uz kuģiem.',
    isl: 'Börnin gengu niður að gömlu höfninni í morgun og horfðu á skipin.',
    nor: 'Barna gikk ned til den gamle havnen i morges og så på skipene.',
    eus: 'Haurrak gaur goizean portu zaharrera joan ziren eta itsasontziak ikusi zituzten.',
    cym: "Cerddodd y plant i'r hen harbwr y bore yma ac edrych ar y llongau.",
    gle: 'Shiúil na páistí go dtí an seanchuan ar maidin agus bhí siad ag féachaint ar na longa.',
    lat: 'Pueri hodie mane ad portum veterem ambulaverunt et naves spectaverunt.',
    zho: '孩子们今天早上走到旧港口去看船了。',
    eng: 'The children walked to the old harbour this morning and looked at the ships.',
  };
  const declared = Object.keys(lines);
  const hits = Object.values(lines).map((text) => ({ text }));
  t.same(hits.map(hitLanguage(declared)), declared);
  t.same(
    declared.map((code) => hits.filter(languageFilter(code, declared))),
    hits.map((hit) => [hit]),
  );
  const kept = (language, languages) => hits.filter(languageFilter(language, languages)).length;
  t.same(
    [kept('et', ['est']), kept('no', ['nob']), kept('de', ['est']), kept('gmh', ['gmh', 'lat'])],
    [10, 10, 0, 10],
  );
  t.equal(hitLanguage(['gmh', 'lat'])(hits[0]), undefined, 'no guess where only one could be guessed');
});
