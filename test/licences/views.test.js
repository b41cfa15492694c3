// Every view of a hit against every route. The words are numbered, so a reply shows which of them it holds.
import t from 'tap';
import { hitsView, record, records, startEndpoint } from '../support/endpoint.js';
import { fetchedReplies, keptReplies, setLicence } from '../support/licences.js';
import { startService } from '../support/service.js';

const numbers = Array.from({ length: 41 }, (_, index) => index);
const word = (index, prefix = 'zqw') => `${prefix}${index}x`;
const line = (wordOf, between) =>
  numbers.map((index) => (index === 20 ? `<h:Hit>${wordOf(index)}</h:Hit>` : wordOf(index))).join(between);
const view = (type, content) => `<f:DataView type="application/${type}+xml">${content}</f:DataView>`;
const layer = (id, prefix) =>
  `<Layer id="${id}">${numbers.map((index) => `<Span ref="s${index}" alt-value="${word(index, 'zqa')}"${index === 20 ? ' highlight="h"' : ''}>${word(index, prefix)}</Span>`).join('')}</Layer>`;
const segments = numbers.map(
  (index) =>
    `<Segment id="s${index}" start="${index}" end="${index + 1}" ref="https://a.example/recording"/>`,
);
const field = (type, from, to) =>
  `<Field type="${type}"><Value>${numbers
    .slice(from, to)
    .map((index) => word(index))
    .join(' ')}</Value></Field>`;
// Rare characters, each of which is a word of its own.
const han = (index) => String.fromCodePoint(0x3400 + index);

const VIEWS = {
  hits: hitsView(line(word, ' ')),
  layers: view(
    'x-clarin-fcs-adv',
    `<Advanced><Segments>${segments.join('')}</Segments><Layers>${layer('word', 'zqw')}${layer('lemma', 'zql')}</Layers></Advanced>`,
  ),
  entry: view(
    'x-clarin-fcs-lex',
    `<Entry>${field('lemma', 0, 1)}${field('definition', 1, 30)}${field('citation', 30, 41)}</Entry>`,
  ),
  unmarked: view('tei', `<p>${numbers.map((index) => word(index)).join(' ')}</p>`),
  Chinese: hitsView(line(han, '')),
};
const wordsOf = (text) =>
  new Set(
    [...text.matchAll(/zq[wla](\d+)x|([\u3400-\u3440])/g)].map(([, index, character]) => index ?? character),
  ).size;

const endpoint = await startEndpoint(t, {
  resources: [{ pid: 'press', restriction: 'authOnly', views: 'h a l' }],
  onSearch: ({ parameters: { query, startRecord } }) =>
    records(startRecord === '1' ? [record(VIEWS[query])] : [], 1),
});
const id = endpoint.id('press');
const service = await startService(t, {
  endpoints: [{ url: endpoint.url, owners: ['owl@a.example'] }],
  limits: { searchesPerMinute: 10_000 },
});
const owl = await service.login('owl');

for (const name of Object.keys(VIEWS)) {
  t.test(`${name}: no route gives more words, also after the licence is tightened`, async (t) => {
    const reader = await service.login(name);
    await setLicence(owl, id, {});
    const searchId = (await reader.search([id], { query: name })).id;
    const savedId = (await reader.post('api/saved', { json: { searchId } })).json.id;
    t.equal(wordsOf((await reader.get(`rest/search/${searchId}`)).text), 41, 'without a limit it has all');

    for (const wordsPerHit of [9, 5]) {
      await setLicence(owl, id, { wordsPerHit });
      const replies = {
        ...(await keptReplies(reader, searchId, savedId)),
        ...(await fetchedReplies(reader, id, name, savedId)),
      };
      const wrong = Object.entries(replies).filter(
        ([, text]) => wordsOf(text) > wordsPerHit || wordsOf(text) === 0 || text.includes('/recording'),
      );
      t.same(
        wrong.map(([route, text]) => [route, wordsOf(text)]),
        [],
      );
      t.equal(wordsOf(replies['rest/search/ID']), wordsPerHit);
    }
  });
}
