import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { recordText } from '#src/views/rest/record.js';
import { SEEDED } from '../../support/basics.js';

const AWKWARD = [
  '"',
  '\\',
  '\0',
  '\n',
  '\x1f',
  '\u2028',
  '\ud800',
  '\udc00',
  '😀',
  'ï',
  '","hit":true}',
  'a',
];
const text = fc.oneof(
  fc.string({ unit: fc.constantFrom(...AWKWARD), minLength: 1, maxLength: 3 }),
  fc.string({ unit: 'binary', minLength: 1 }),
);
const optional = fc.option(text, { nil: undefined });

t.test('a record is written as JSON.stringify would write it, whatever its texts hold', async (t) => {
  const parts = { left: text, keyword: text, right: text, resourcePid: text };
  const more = { kind: optional, pid: optional, ref: optional, language: optional };
  const property = fc.property(fc.record({ ...parts, ...more }), (given) => {
    const { left, keyword, right, resourcePid, kind, pid, ref, language } = given;
    // A mark never parts the two halves of a character.
    fc.pre(![keyword, right].some((piece) => /^[\udc00-\udfff]/.test(piece)));
    const marks = [[left.length, left.length + keyword.length, kind]];
    const fragments = [
      { text: left, hit: false },
      { text: keyword, hit: true, hitKind: kind },
      { text: right, hit: false },
    ];
    assert.equal(
      recordText({ pid, ref, text: left + keyword + right, marks }, resourcePid, language),
      JSON.stringify({
        pid: pid ?? resourcePid,
        ref: ref ?? null,
        lang: language ?? null,
        hits: { fragments, left, keyword, right },
        adv: null,
        lex: null,
      }),
    );
  });
  t.doesNotThrow(() => fc.assert(property, { ...SEEDED, numRuns: 2000 }));
});

t.test('a record without text has no fragments', async (t) => {
  t.same(JSON.parse(recordText({ text: '', marks: [] }, 'pid', undefined)).hits, {
    fragments: [],
    left: '',
    keyword: '',
    right: '',
  });
});
