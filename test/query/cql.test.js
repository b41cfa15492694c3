import fc from 'fast-check';
import t from 'tap';
import { cqlSyntaxError } from '#src/query/cql.js';
import { phraseToCql } from '#src/query/phrase.js';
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

t.test('only what no endpoint could parse is a syntax error', async (t) => {
  for (const query of [
    'a',
    'and',
    'a b',
    '"a \\" b" or (c not d)',
    'lemma =/lang=de "a"',
    'a prox/unit=word/distance>3 b',
    '> dc = "x" dc.t any a',
    'a and or',
    'a sortby b/ascending',
  ])
    t.equal(cqlSyntaxError(query), undefined, query);
  for (const query of ['"a" =', '= a', '"a', '(a', 'a)', '()', 'a and', '(a or) b', 'a = = b', 'a /'])
    t.type(cqlSyntaxError(query), 'string', query);
});

t.test('whatever is typed without a leading quote becomes valid CQL', async (t) => {
  const property = fc.property(
    fc.string(),
    (typed) => cqlSyntaxError(phraseToCql(`a${typed}`)) === undefined,
  );
  t.equal(fc.check(property, SEEDED).counterexample, null);
});
