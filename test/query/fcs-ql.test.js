import fc from 'fast-check';
import t from 'tap';
import { parseQuery } from '#src/query/parse.js';
import { SEEDED } from '../support/basics.js';

/** The query with ‸ where it fails, or its layers. */
function parsed(query) {
  const { position, fields } = parseQuery(query, 'fcs');
  return fields ?? `${query.slice(0, position)}‸${query.slice(position)}`;
}

t.test('FCS-QL is parsed, and its layers are listed', async (t) => {
  const expected = {
    "'it\\'s' /cd": [],
    '[lemma="go"&!(pos != "X"|ud:pos="Y"/I)]+ []{,3} ("a"|"b" "c"){2} within sentence': [
      'lemma',
      'pos',
      'ud:pos',
    ],
    '[x-tag = "a"]? []{ 1 , } within s': ['x-tag'],
  };
  t.same(Object.keys(expected).map(parsed), Object.values(expected));
});

t.test('an error in FCS-QL has its position', async (t) => {
  const errors = [
    '‸go',
    '[lemma=‸go]',
    '[lemma="go"‸',
    '[lemma ‸"go"]',
    '[a=‸“b”]',
    '[a=‸"b]',
    '[a="b" ‸c="d"]',
    '[a="b" &‸& c="d"]',
    '"a"‸{}',
    '"a"/‸x',
    '"a" within ‸word',
    '("a"‸',
    '"a" |‸',
    '"a"+‸+',
    '‸',
  ];
  for (const shown of errors) t.equal(parsed(shown.replace('‸', '')), shown);
  for (const deep of ['('.repeat(10_000), `[${'!'.repeat(10_000)}`])
    t.match(parseQuery(deep, 'fcs').message, 'nested more than');
});

t.test('every query that the grammar of FCS-QL generates is accepted', async (t) => {
  const space = fc.constantFrom('', ' ', '\n');
  const join = (...parts) =>
    fc
      .tuple(space, ...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
      .map(([gap, ...texts]) => texts.join(gap));
  const regexp = join(
    fc.oneof(
      fc.string().map((text) => `"${text.replace(/["\\]/g, '\\$&')}"`),
      fc.constantFrom(`'a "b"'`, String.raw`'\'\x41\u00e4\U0001F600\n\.'`, '"\n"', '""'),
    ),
    fc.constantFrom('', '/c', '/Id', '/ iC l'),
  );
  const scopes = 'sentence s utterance u paragraph p turn t text session'.split(' ');
  const within = fc.constantFrom('', ...scopes.map((scope) => ` within ${scope}`));
  const { main } = fc.letrec((tie) => ({
    expression: fc.oneof(
      { maxDepth: 3 },
      join(fc.constantFrom('pos', 'a:b-1', 'within', 's', 'text:c'), fc.constantFrom('=', '!='), regexp),
      join('!', tie('expression')),
      join('(', tie('expression'), ')'),
      join(tie('expression'), fc.constantFrom('&', '|'), tie('expression')),
    ),
    simple: fc.oneof(
      { maxDepth: 3 },
      regexp,
      fc.constant('[]'),
      join('[', tie('expression'), ']'),
      join('(', tie('main'), ')'),
    ),
    main: fc.oneof(
      { maxDepth: 3 },
      join(tie('simple'), fc.constantFrom('', '+', '*', '?', '{1}', '{1,}', '{,2}', '{1,2}')),
      join(tie('simple'), fc.constantFrom('', '|'), tie('main')),
    ),
  }));
  t.equal(
    fc.check(
      fc.property(join(main, within), (text) => Array.isArray(parsed(text))),
      { ...SEEDED, numRuns: 3000 },
    ).counterexample,
    null,
  );
});

t.test('any text is parsed, or fails at a position inside it', async (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'a "\'\\[](){}=!&|/,1<>', 'within ', ' and ') });
  const property = fc.property(text, fc.constantFrom('cql', 'fcs'), (query, type) => {
    const { fields, position } = parseQuery(query, type);
    return fields !== undefined || (position >= 0 && position <= query.length);
  });
  t.equal(fc.check(property, { ...SEEDED, numRuns: 3000 }).counterexample, null);
});
