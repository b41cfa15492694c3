import fc from 'fast-check';
import t from 'tap';
import { readEnvelope } from '#src/sru/envelope.js';
import { readSearchReply } from '#src/sru/search-reply.js';
import { SEEDED } from '../support/basics.js';
import { escape, hitsView, record, records } from '../support/endpoint.js';

const read = (body) => readSearchReply(readEnvelope({ status: 200, headers: {}, body: Buffer.from(body) }));
const texts = (body) => read(body).hits.map(({ text }) => text);
const line = (text, attributes) => record(hitsView(text), attributes);
const between = (middle) => records([line('first'), middle, line('last')]);

t.test('what can only be text is repaired, with a remark', async (t) => {
  const repaired = {
    'AT&T & Co; x': 'AT&T & Co; x',
    'a < b <3 <= c': 'a < b <3 <= c',
    'a ]]> b': 'a ]]> b',
    'K&auml;se&nbsp;&unknown; &LT;': 'Käse\u00a0&unknown; <',
    'a&#0;b&#xD800;c&#99999999;d&#XE4;': 'a\ufffdb\ufffdc\ufffddä',
    '& <![CDATA[&lt; <]]>': '& &lt; <',
  };
  for (const [sent, text] of Object.entries(repaired)) {
    const { hits, diagnostics } = read(between(line(sent)));
    t.same([hits.map((hit) => hit.text), diagnostics.length], [['first', text, 'last'], 1], sent);
  }
  t.equal(
    read(between(line('x', 'ref="https://a.example/?a=1&b=2"'))).hits[1].ref,
    'https://a.example/?a=1&b=2',
  );
  t.same(texts(`Warning: deprecated\n${between('')}\n0.03 s`), ['first', 'last'], 'text around the response');
  t.same(texts(records([line('a')], 1, '<s:echo>a & b</s:echo>')), ['a'], 'damage outside the records');
  const resource = `<Resource>${hitsView('a & b')}</Resource>`;
  t.same(texts(records([`<s:record><s:recordData>${escape(resource)}</s:recordData></s:record>`])), [
    'a & b',
  ]);
});

t.test('a record that cannot be repaired is left out, keeps its position, and is reported', async (t) => {
  for (const sent of ['<s> open', '</b>', '<!-- open', '<![CDATA[ open', '<a b=c/>', '<a b="/>']) {
    t.match(
      read(between(line(sent))),
      { hits: { length: 2 }, recordCount: 3, diagnostics: [{}, { details: 'Record 2 of a page' }] },
      sent,
    );
  }
  t.throws(
    () => read(between(line('a & b')).slice(0, -60)),
    /cut short/,
    'a reply without its end stays a failure',
  );
});

t.test('damage to one record costs no other', async (t) => {
  const DAMAGE = [
    '',
    '&',
    '<',
    '>',
    '"',
    '\0',
    '<!--',
    '<?',
    '<![CDATA[',
    ']]>',
    '<s:record>',
    '</s:record>',
    '</s:records>',
    '<a>',
    '</a>',
    '<!DOCTYPE a>',
  ];
  const property = fc.property(
    fc.nat(3),
    fc.nat(),
    fc.nat(80),
    fc.oneof(fc.constantFrom(...DAMAGE), fc.string()),
    (victim, place, cut, inserted) => {
      const list = [0, 1, 2, 3].map((index) => line(`line ${index} <h:Hit>a</h:Hit>`));
      const at = place % list[victim].length;
      list[victim] = list[victim].slice(0, at) + inserted + list[victim].slice(at + cut);
      const found = texts(records(list));
      return list.every((_, index) => index === victim || found.includes(`line ${index} a`));
    },
  );
  const { counterexample, errorInstance } = fc.check(property, { ...SEEDED, numRuns: 3000 });
  t.equal(counterexample, null, errorInstance?.message);
});

t.test('doubled wrappers, views without a type and bare text are read', async (t) => {
  const plain = line('a');
  const doubled = (name) =>
    plain.replace(new RegExp(`<${name}[ >][^]*</${name}>`), (element) => `<${name}>${element}</${name}>`);
  for (const name of [
    's:record',
    's:recordData',
    'f:Resource',
    'f:ResourceFragment',
    'f:DataView',
    'h:Result',
  ])
    t.same(texts(records([doubled(name)])), ['a'], name);
  t.same(texts(records([`<s:records>${plain}</s:records>`])), ['a']);
  t.same(texts(records([plain.replace(/ type="[^"]*"/, '')])), ['a']);
  t.same(texts(records([plain.replace(/<\/?h:Result[^>]*>/g, '')])), ['a']);
  const untyped =
    '<f:DataView><Advanced><Layers><Layer id="w"><Span ref="s">b</Span></Layer></Layers></Advanced></f:DataView>';
  t.match(read(records([record(hitsView('a') + untyped)])).hits, [
    { text: 'a', annotations: { layers: { length: 1 } } },
  ]);
  t.match(read(records([record('<f:DataView type="application/x-cmdi+xml">metadata</f:DataView>')])), {
    hits: { length: 0 },
    diagnostics: { length: 1 },
  });
});

t.test(
  'damage costs no position, no sound resource beside it, and no record when it is outside them',
  async (t) => {
    const doubled = ['a', 'b & c', 'd'].map((text) => `<s:record>${line(text)}</s:record>`);
    t.match(read(records(doubled)), { hits: { length: 3 }, recordCount: 3, diagnostics: { length: 1 } });
    const resources = ['a', '<s>', 'c'].map((text) => `<f:Resource>${hitsView(text)}</f:Resource>`).join('');
    t.match(read(records([`<s:record><s:recordData>${resources}</s:recordData></s:record>`], 9)), {
      hits: [{ text: 'a' }, { text: 'c' }],
      recordCount: 3,
      diagnostics: [{}, { details: 'a part of it was left out' }],
    });
    t.match(read(records([line('a')], 7, '<s:echo>[word="<unk>"]</s:echo>')), {
      hits: { length: 1 },
      total: 7,
      diagnostics: { length: 1 },
    });
  },
);
