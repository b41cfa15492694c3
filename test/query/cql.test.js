import fc from 'fast-check';
import t from 'tap';
import { parseQuery } from '#src/query/parse.js';
import { phraseToCql, sentQueryOf } from '#src/query/phrase.js';
import { SEEDED } from '../support/basics.js';

t.test('typographic quotes count as plain ones, and escaped wildcards stay', async (t) => {
  for (const typed of [
    '„Haus“',
    '“Haus”',
    '”Haus”',
    '«Haus»',
    '« Haus »',
    '»Haus«',
    '‘Haus’',
    '‚Haus‘',
    '「Haus」',
    '"Haus“',
  ])
    t.equal(phraseToCql(typed), '"Haus"', typed);
  const expected = {
    '„a b“ OR „c“': '"a b" OR "c"',
    '„er rief »ja«“': '"er rief »ja«"',
    '"er rief „ja“"': '"er rief „ja“"',
    '„er rief "ja"“': '"er rief \\"ja\\""',
    '’tis': '’tis',
    'wer \\? a\\* b\\c': '"wer \\? a\\* b\\\\c"',
    'wer\\?': 'wer\\?',
  };
  t.same(Object.keys(expected).map(phraseToCql), Object.values(expected));
});

/** The query with ‸ where it fails, or its fields. */
function parsed(query, type = 'cql') {
  const { position, fields } = parseQuery(query, type);
  return fields ?? `${query.slice(0, position)}‸${query.slice(position)}`;
}

t.test('CQL is parsed, and its indexes are listed', async (t) => {
  const expected = {
    a: [],
    and: [],
    'a and or': [],
    '"a \\" b" OR (c not d)': [],
    'lemma =/lang=de/unmasked "a" AND pos is NOUN': ['lemma', 'pos'],
    'a prox/unit=word/distance>3 b': [],
    '> dc = "urn:x" dc.t any a': ['dc.t'],
    'a sortby b/ascending c': [],
    android: [],
  };
  t.same(
    Object.keys(expected).map((query) => parsed(query)),
    Object.values(expected),
  );
});

t.test('an error in CQL has its position', async (t) => {
  for (const shown of [
    '"a" =‸',
    '‸= a',
    'a and ‸"b',
    '(a‸',
    'a‸)',
    '(‸)',
    'a and‸',
    '(a or‸) b',
    'a = ‸= b',
    'a ‸b',
    'a ‸/',
    '‸',
  ])
    t.equal(parsed(shown.replace('‸', '')), shown);
  t.match(parseQuery('('.repeat(10_000), 'cql').message, 'nested more than');
});

t.test('every query that the grammar of CQL and LexCQL generates is accepted', async (t) => {
  const join = (...parts) =>
    fc
      .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
      .map((texts) => texts.join(' '));
  const term = fc.oneof(
    fc.constantFrom('cat', 'ü*', 'dc.title', 'and', 'OR', 'not', 'prox', 'sortBy', "it's", 'a\\b'),
    fc.string().map((text) => `"${text.replace(/["\\]/g, '\\$&')}"`),
  );
  const modifiers = fc.constantFrom('', '/a', '/a=b/c', '/ a >= "b c"', '/lang=deu/ignoreCase');
  const prefixes = fc.constantFrom('', '> "urn:x"', '> dc = "urn:x" > x = y');
  const order = fc.oneof(fc.constant(''), join('sortby', term, modifiers, term));
  const { query } = fc.letrec((tie) => ({
    clause: fc.oneof(
      { maxDepth: 4 },
      term,
      join(
        term,
        fc.constantFrom('=', '==', '<>', '<', '>', '<=', '>=', 'any', 'is', 'cql.adj', '"all"'),
        modifiers,
        term,
      ),
      join('(', prefixes, tie('query'), ')'),
    ),
    query: fc.oneof(
      { maxDepth: 4 },
      tie('clause'),
      join(tie('query'), fc.constantFrom('AND', 'or', 'Not', 'prox'), modifiers, tie('clause')),
    ),
  }));
  t.equal(
    fc.check(
      fc.property(join(prefixes, query, order), fc.constantFrom('cql', 'lex'), (text, type) =>
        Array.isArray(parsed(text, type)),
      ),
      { ...SEEDED, numRuns: 3000 },
    ).counterexample,
    null,
  );
});

t.test('whatever is typed without a leading quote becomes valid CQL', async (t) => {
  const property = fc.property(fc.string(), (typed) => Array.isArray(parsed(phraseToCql(`a${typed}`))));
  t.equal(fc.check(property, SEEDED).counterexample, null);
});

t.test("CQL's own words are quoted, and combining accents are composed", async (t) => {
  const sent = (query, queryType = 'cql') => sentQueryOf({ query, queryType });
  t.same(
    ['and', 'OR', 'Not', 'prox', 'sortBy', 'nothing'].map((word) => sent(word)),
    ['"and"', '"OR"', '"Not"', '"prox"', '"sortBy"', 'nothing'],
  );
  t.same([sent('Tu\u0308r zu'), sent('[word="e\u0301"]', 'fcs')], ['"T\u00fcr zu"', '[word="\u00e9"]']);
  t.same(
    [sent('"and" OR not'), sent('lemma = or AND prox', 'lex')],
    ['"and" OR "not"', 'lemma = "or" AND "prox"'],
  );
  for (const word of ['\u0631\u0651\u064e', '\u0958']) t.equal(sent(word), word);
});
