import { readFileSync } from 'node:fs';
import t from 'tap';
import { readEnvelope } from '#src/sru/envelope.js';
import { textOf } from '#src/xml/read.js';
import { startEndpoint } from '../support/endpoint.js';
import { plain, searchPage, table } from '../support/routes.js';
import { startService } from '../support/service.js';

// Each file in cases/ is modelled on the replies of real endpoint software. The query names the file.

const file = (name) => readFileSync(new URL(`cases/${name}.xml`, import.meta.url), 'utf8');
const endpoint = await startEndpoint(t, {
  resources: [
    { pid: 'open' },
    { pid: 'bilingual', language: ['deu', 'nld'] },
    { pid: 'thai', language: 'tha' },
  ],
  onSearch({ parameters: { query } }, response) {
    if (query.includes('latin1')) response.setHeader('content-type', 'text/xml;charset=ISO-8859-1');
    if (query === 'inside-token')
      return file('stretch-layer-phrase')
        .replace('end="4"/><Segment id="s1" start="4"', 'end="6"/><Segment id="s1" start="6"')
        .replace('>die </Span>', '>die gr</Span>')
        .replace('>graue Katze</Span>', '>aue Katze</Span>');
    return file(query);
  },
});
const oddCapability = await startEndpoint(t, { onExplain: () => file('explain-lexical-search-1.0') });
const needsOperation = ({ parameters }, response) =>
  parameters.operation
    ? file(parameters.query ?? 'explain-says-2.0-needs-operation')
    : (response.writeHead(500), 'Error');
const lcp = await startEndpoint(t, { onExplain: needsOperation, onSearch: needsOperation });
const client = (await startService(t, { endpoints: [endpoint, lcp, oddCapability] })).client();

async function search(query, resource = endpoint.id('open')) {
  const results = await client.search([resource], { query });
  return { ...results[0], searchId: results.id };
}
const linesOf = ({ records }) =>
  records.map(({ hits: { left, keyword, right } }) => (keyword ? `${left}[${keyword}]${right}` : left));
const cellsOf = ({ records }) => records[0].adv.map(({ spans }) => spans.map(({ text }) => text));

t.test('each case gives its lines', async (t) => {
  const expected = {
    'no-space-around-hit': ['Die schwarze [Katze] schläft gern', 'Unsere [Katze], die alte'],
    'indented-hit': ['die [Katze] schläft'],
    'escaped-twice': ['Hund & [Katze] schläft'],
    'phrase-token-by-token': ['die [schwarze Katze] schläft'],
    'lex-hits-adjacent': ['[Katze] NOUN ein Haustier'],
    'right-to-left': ['رأيت في الحديقة [قطة] صغيرة جدا.'],
    'bare-ampersand': ['eine [Katze]', '[Katze] & Maus', 'die [Katze]'],
    'resources-in-one-record': ['row [1]', 'row [2]', 'row [3]'],
    'kwic-bare-text': ['3/5 Besuch bei der Katze.'],
    'only-full-view': ['Katze ein Haustier'],
    'glued-tokens': ['Tiere, [z.B.] Katzen', 'Obst, [z. B.] Birnen'],
  };
  for (const [name, lines] of Object.entries(expected)) {
    const result = await search(name);
    const remarks =
      name === 'bare-ampersand'
        ? ["The endpoint's reply was not well-formed XML, and was repaired as far as possible"]
        : [];
    t.same([linesOf(result), result.diagnostics.map(({ diagnostic }) => diagnostic)], [lines, remarks], name);
  }
});

t.test('lexical fields stay apart in a download', async (t) => {
  const { searchId } = await search('lex-hits-adjacent');
  t.equal((await client.get(`rest/search/${searchId}/download`)).text, 'Katze NOUN ein Haustier\n');
});

t.test('resources in one record count as positions', async (t) => {
  t.equal((await search('resources-in-one-record')).nextRecordPosition, 4);
});

t.test(
  'Advanced layers line up, and keep links and alternative values through the gateway too',
  async (t) => {
    t.same(cellsOf(await search('advanced-own-segments')), [
      ['zum', 'Haus'],
      ['zu der', 'Haus'],
    ]);
    const ref = 'https://corpus.example/audio?play=0:350';
    t.match((await search('advanced-audio-and-alt')).records[0].adv[0].spans, [
      { text: 'PART', altValue: 'PTKANT', ref },
    ]);
    const { text } = await client.get('sru?query=advanced-audio-and-alt&x-fcs-context=open');
    t.ok(text.includes(`ref="${ref}"`) && text.includes('alt-value="PTKANT"'));
  },
);

t.test('the same page again adds nothing, and ends the paging', async (t) => {
  const { searchId } = await search('same-page-again');
  t.match(await client.loadMore(searchId, endpoint.id('open')), {
    records: { length: 12 },
    nextRecordPosition: -1,
  });
});

t.test('a search goes in the form in which explain worked', async (t) => {
  t.same(linesOf(await search('indented-hit', lcp.id('p'))), ['die [Katze] schläft']);
});

const rowsOf = async (query, columns, pid = 'open') =>
  (await table(client, 'hits', { query, resource: endpoint.id(pid) })).map((row) =>
    columns.map((name) => row[name]),
  );
const reportOf = async ({ url }) =>
  (await client.get(`status/report?endpoint=${encodeURIComponent(url)}`)).text;

t.test('an entry has its own language, and its first lemma as its headword', async (t) => {
  t.same(await rowsOf('entry-language', ['language'], 'bilingual'), [['nld'], ['nld']]);
  const { searchId, records } = await search('entry-language', endpoint.id('bilingual'));
  const kept = async (language) =>
    (await client.get(`rest/search/${searchId}/download?filterLanguage=${language}`)).text;
  t.match([records[0].lang, await kept('nld'), await kept('deu')], ['nld', /^huis.*\ndak\n$/, /^$/]);
  t.same(await rowsOf('entry-lemma-variants', ['lemma', 'fields']), [
    ['Erdapfel', 'lemma: Erdapfel; Erdbirn | pos: Subst.'],
    ['saure Zipfel', 'lemma: saure Zipfel; blaue Zipfel'],
  ]);
  t.match(
    (await client.get(`api/hits?query=entry-language&resource=bilingual`)).text,
    /,precision,definition,translation,fields\r\n.*,exact,"ein Gebäude, in dem Menschen wohnen und schlafen",,"lemma: huis/,
  );
  t.match(
    (await client.get(`rest/search/${searchId}/download?format=csv`)).text,
    /"RIGHT CONTEXT";"ENTRY"\n.*"lemma: huis \| definition/,
  );
});

t.test('keyword, lemma and pos cover the same tokens', async (t) => {
  const columns = ['keyword', 'lemma', 'pos'];
  t.same(await rowsOf('marks-with-gap', columns), [['fing', 'fangen', 'VVFIN']]);
  t.same(await rowsOf('stretch-layer-phrase', columns), [
    ['graue Katze', 'grau Katze', 'ADJA NN'],
    ['Katze', 'Katze', 'NN'],
  ]);
  t.same((await rowsOf('inside-token', ['lemma']))[0], ['grau Katze']);
  for (const record of (await search('inside-token')).records.concat(
    (await search('stretch-layer-phrase')).records,
  ))
    t.same(cellsOf({ records: [record] }).slice(0, 2), [
      ['die', 'graue', 'Katze', 'ruht'],
      ['ART', 'ADJA', 'NN', 'VVFIN'],
    ]);
});

t.test(
  'UTF-8 under another label is read, and the report names that and an unknown capability',
  async (t) => {
    const result = await search('utf8-under-latin1-header');
    t.same([linesOf(result), result.diagnostics], [['die grüne [Tür] in Łódź'], []]);
    t.match(await reportOf(endpoint), 'named another charset');
    t.match(await reportOf(oddCapability), /capability.*lexical-search\/1.0.* is unknown/);
  },
);

t.test('lines without spaces are sorted by the word before the hit', async (t) => {
  const { url } = await searchPage(client, { query: 'sort-thai', resource: endpoint.id('thai') });
  const { text } = await client.get(`${url}/results/0?sort=left`);
  t.same(
    [...plain(text).matchAll(/กิน(\S+)/g)].map(([, word]) => word),
    ['ไก่', 'ไก่', 'ข้าว', 'ข้าว'],
  );
});

t.test('a wrong label is passed over, and a right one is not', async (t) => {
  const read = (charset, declared, ...bytes) => {
    const parts = [
      `<?xml version="1.0" encoding="${declared}"?><explainResponse>`,
      ...bytes,
      '</explainResponse>',
    ];
    const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
    return textOf(
      readEnvelope({ status: 200, headers: { 'content-type': `text/xml;charset=${charset}` }, body }).root,
    );
  };
  t.equal(read('ISO-8859-1', 'UTF-8', 'grüne Tür', [0xc3]), 'grüne Tür\ufffd');
  t.equal(read('ISO-8859-1', 'UTF-8', 'T', [0xfc], 'r'), 'Tür');
  t.equal(read('ISO-8859-1', 'ISO-8859-2', [0xa3, 0xf3, 0x64, 0xbc]), 'Łódź');
  t.equal(read('GBK', 'GBK', [0xcb, 0xae]), '水');
});
