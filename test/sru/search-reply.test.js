import fc from 'fast-check';
import t from 'tap';
import { UpstreamError } from '#src/errors.js';
import { readEnvelope } from '#src/sru/envelope.js';
import { alignedLayers, keywordInContext } from '#src/sru/hit-text.js';
import { readSearchReply } from '#src/sru/search-reply.js';
import { writeSearchReply } from '#src/sru/write/search-reply.js';
import { wholeText } from '#src/streaming/lazy-text.js';
import { withoutForbiddenCharacters } from '#src/xml/markup.js';
import { SEEDED } from '../support/basics.js';
import {
  diagnostic,
  envelope,
  escape,
  hitsView,
  oneHit,
  record,
  records,
  refusal,
} from '../support/endpoint.js';

const read = (body, status = 200, headers = {}) =>
  readSearchReply(readEnvelope({ status, headers, body: Buffer.from(body) }));
const firstHit = (views, attributes) => read(records([record(views, attributes)])).hits[0];
const uris = ({ diagnostics }) => diagnostics.map(({ uri }) => uri.replace('info:srw/diagnostic/1/', ''));

t.test('text is read from every kind of node', async (t) => {
  const [hit] = read(
    oneHit('un<h:Hit>believ</h:Hit>able &amp; <![CDATA[<b>]]><!-- x --> <h:Hit kind="lex-pos">😀</h:Hit> !'),
  ).hits;
  t.match(hit, {
    text: 'unbelievable & <b> 😀 !',
    marks: [
      [2, 8],
      [19, 21, 'lex-pos'],
    ],
  });
  t.same(keywordInContext(hit), { left: 'un', keyword: 'believ', right: 'able & <b> 😀 !' });
});

t.test('prefixes, order and missing fields do not matter', async (t) => {
  const bare = `<searchRetrieveResponse xmlns="http://www.loc.gov/zing/srw"><records><record><recordData>
    <Resource xmlns="http://clarin.eu/fcs/resource"><DataView type="Application/X-Clarin-FCS-Hits+xml">
    <Result xmlns="http://textplus.org/fcs/dataview/hits"><Hit>a</Hit></Result></DataView></Resource>
    </recordData></record></records></searchRetrieveResponse>`;
  t.match(read(`\ufeff${bare}`), {
    hits: [{ text: 'a' }],
    total: undefined,
    nextPosition: undefined,
    diagnostics: { length: 0 },
  });
  t.equal(
    read(oneHit('<h:Hit>a</h:Hit>').replace(/ xmlns:\w="[^"]*"/g, '')).hits[0].text,
    'a',
    'undeclared prefixes',
  );
});

t.test('records may be escaped text, surrogate diagnostics or foreign', async (t) => {
  const wrap = (data) => `<s:record><s:recordData>${data}</s:recordData></s:record>`;
  const resource = `<f:Resource xmlns:f="http://clarin.eu/fcs/resource">${hitsView('a &amp; <h:Hit>b</h:Hit>')}</f:Resource>`;
  const list = [
    wrap(escape(`\n<?xml version="1.0" encoding="UTF-16"?>${resource}`)),
    wrap(diagnostic(68)),
    wrap('<dc/>'),
    wrap('junk'),
    wrap(resource),
  ];
  const reply = read(records(list, 9, `<s:diagnostics>${diagnostic(59)}</s:diagnostics>`));
  t.same(
    reply.hits.map(({ text }) => text),
    ['a & b', 'a & b'],
  );
  t.same([reply.recordCount, uris(reply)], [5, ['59', '68', '67', '1']]);
});

t.test('diagnostics count under any root and status, and as a bare number', async (t) => {
  t.same(uris(read(refusal(3), 401)), ['3']);
  t.same(uris(read(envelope('explainResponse', `<diagnostics>${diagnostic(7)}</diagnostics>`), 500)), ['7']);
  t.same(uris(read('<diagnostic><uri> 10 </uri></diagnostic>')), ['10']);
});

t.test('an error is never taken for no hits', async (t) => {
  t.throws(() => read('<!DOCTYPE html><html></html>'), /HTML page/);
  t.throws(() => read(' \n'), /body is empty/);
  t.throws(() => read(oneHit('a').slice(0, -30)), /cut short/);
  t.throws(() => read('{"error":1}'), /not well-formed XML/);
  t.throws(() => read('<error/>'), /root is <error>/);
  t.throws(() => read(records([]), 500), /status 500/);
  t.throws(() => read(envelope('explainResponse', '')), /answered a search with <explainResponse>/);
  t.same(read(records([])).hits, []);
});

t.test('legacy KWIC is read with or without its wrapper, and not beside Hits', async (t) => {
  const parts = '<c type="left">a </c><kw>b</kw><c type="right">c</c>';
  const wrapped = `<f:DataView type="application/x-clarin-fcs-kwic+xml"><kwic>\n${parts}\n</kwic></f:DataView>`;
  for (const view of [wrapped, `<f:DataView type="kwic">${parts}</f:DataView>`])
    t.match(firstHit(view), { text: 'a b c', marks: [[2, 3]] });
  t.same(
    read(records([record(wrapped + hitsView('x'))])).hits.map(({ text }) => text),
    ['x'],
  );
});

t.test('Advanced spans align by segment id', async (t) => {
  const hit = firstHit(`<f:DataView type="application/x-clarin-fcs-adv+xml"><Advanced unit="timestamp">
    <Layers><Layer id="urn:pos"><Span ref="y" highlight="h1">NOUN</Span></Layer>
    <Layer id="urn:word"><Span ref="y" highlight="h1">cat</Span><Span ref="x">a</Span></Layer></Layers>
    <Segments><Segment id="x" start="0:00:01.000" end="0:00:01.500"/><Segment id="y" start="0" end="0"/></Segments></Advanced></f:DataView>`);
  t.same(
    alignedLayers(hit.annotations).map(({ cells }) => cells.map(({ text }) => text)),
    [
      ['NOUN', ''],
      ['cat', 'a'],
    ],
  );
  t.match(
    hit,
    { text: 'cat a', marks: [[0, 3]], annotations: { unit: 'timestamp' } },
    'its words stand in for the missing Hits view',
  );
});

t.test('control characters cost a remark, and not the hits', async (t) => {
  const reply = read(oneHit('a\fb&#12;c&#x1B;d&#10;'));
  t.same([reply.hits[0].text, uris(reply)], ['a\ufffdb\ufffdc\ufffdd', ['1']]);
});

t.test('a small reply cannot grow large in memory', async (t) => {
  const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join('');
  t.match(firstHit(hitsView('a'), `pid="${'p'.repeat(2001)}"`), { text: 'a', pid: undefined });
  t.throws(() => firstHit(hitsView('a').repeat(5001)), /more than 5000 hits/);
  const segments = repeat(100, (index) => `<Segment id="s${index}" start="${index}"/>`);
  const layers = repeat(100, (index) => `<Layer id="urn:${index}"><Span ref="s${index}">a</Span></Layer>`);
  const sparse = `<Advanced><Segments>${segments}</Segments><Layers>${layers}</Layers></Advanced>`;
  t.match(
    read(
      records([
        record(`${hitsView('a')}<f:DataView type="application/x-clarin-fcs-adv+xml">${sparse}</f:DataView>`),
      ]),
    ),
    {
      hits: [{ text: 'a', annotations: undefined }],
      diagnostics: [{ details: 'far more segments and layers than spans' }],
    },
  );
});

t.test('unknown views and Lex fields are no error, and unsafe links go', async (t) => {
  const lex = `<f:DataView type="application/x-clarin-fcs-lex+xml"><Entry xml:lang="deu"><Field type="novel">
    <Value ref="javascript:alert(1)" vocabRef="https://v.example/" idRefs="a b">v</Value></Field></Entry></f:DataView>`;
  const hit = firstHit(`<f:DataView type="image/png"/>${hitsView('x')}${lex}`);
  t.match(hit.entry, {
    language: 'deu',
    fields: [{ type: 'novel', values: [{ text: 'v', ref: undefined, vocabRef: 'https://v.example/' }] }],
  });
  const kept = (ref) => firstHit(hitsView('x'), `ref="${ref}"`).ref;
  for (const ref of ['https://a.example/x', 'hdl:11022/0001', 'doi:10.1/x', 'urn:nbn:fi:1', '11022/0001'])
    t.equal(kept(ref), ref);
  for (const ref of [
    'javascript:alert(1)',
    ' JavaScript://a/%0aalert(1)',
    'data:text/html,x',
    '?relative',
    '//a.example',
    'file:///x',
  ])
    t.equal(kept(ref), undefined, ref);
});

t.test('what we write we read back, in every version and packing', async (t) => {
  // Without what is tidied on reading: white space, and a second level of escaping.
  const text = fc
    .string({ unit: 'binary' })
    .map((value) => `<${withoutForbiddenCharacters(value).replace(/[\s;]/g, '_')}>`);
  const format = fc.record({ version: fc.constantFrom('1.2', '2.0'), escaped: fc.boolean() });
  const details = fc.check(
    fc.property(text, text, text, format, (left, keyword, right, chosen) => {
      const hit = { text: left + keyword + right, marks: [[left.length, left.length + keyword.length]] };
      const [back] = read(
        wholeText(writeSearchReply(chosen, { hits: [{ pid: 'p', hit }], count: 1, total: 1 })),
      ).hits;
      return JSON.stringify(keywordInContext(back)) === JSON.stringify({ left, keyword, right });
    }),
    SEEDED,
  );
  t.equal(details.counterexample, null);
});

t.test('a reply with any stretch cut out is read or fails with a cause', async (t) => {
  const whole = records([record(hitsView('a <h:Hit>b</h:Hit>')), record('')], 2, diagnostic(1));
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.nat(whole.length), fc.nat(60), (start, length) => {
      try {
        outcomes.add(read(whole.slice(0, start) + whole.slice(start + length)).hits.constructor);
      } catch (error) {
        outcomes.add(error.constructor);
      }
    }),
    { ...SEEDED, numRuns: 1000 },
  );
  t.strictSame(outcomes, new Set([Array, UpstreamError]));
});
