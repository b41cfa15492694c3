import { strFromU8, unzipSync } from 'fflate';
import { formOf } from './client.js';
import { searchPage } from './routes.js';

const segmenter = new Intl.Segmenter('und', { granularity: 'word' });
export const wordsIn = (text) => [...segmenter.segment(text)].filter(({ isWordLike }) => isWordLike).length;

export const licencePath = (id) => `api/licences/${encodeURIComponent(id)}`;

export async function setLicence(owner, id, json) {
  const { status, text } = await owner.send('PUT', licencePath(id), { json });
  if (status !== 200) throw new Error(text);
  return JSON.parse(text);
}

/** Accepts the present terms, and gives the reply. */
export async function accept(client, id, more) {
  const { termsVersion } = (await client.get(licencePath(id))).json;
  return client.post(`${licencePath(id)}/requests`, { json: { termsVersion, ...more } });
}

export const decide = (owner, id, request, decision, json = {}) =>
  owner.post(`${licencePath(id)}/requests/${request}/${decision}`, { json });

/** The access problem of a search, or else how many hits came. */
export async function outcome(client, id) {
  const [{ accessProblem, records }] = await client.search([id]);
  return accessProblem?.code ?? records.length;
}

const textOf = ({ bytes, text }) =>
  text.startsWith('PK')
    ? Object.values(unzipSync(bytes))
        .map((file) => strFromU8(file))
        .join('')
    : text;

/** The replies of every route that reads a kept search or a saved result, by route. */
export async function keptReplies(client, searchId, savedId) {
  const formats = (path, names) => names.map((format) => `${path}/download?format=${format}`);
  const [java, tables] = [
    ['text', 'csv', 'tcf', 'excel', 'ods'],
    ['csv', 'jsonl', 'excel'],
  ];
  const paths = [
    ...['', '/events'].map((view) => `rest/search/${searchId}${view}`),
    ...['', '/stream', '/results/0?detail=layers'].map((view) => `search/${searchId}${view}`),
    ...formats(`rest/search/${searchId}`, java),
    ...formats(`search/${searchId}`, tables),
    ...[`saved/${savedId}`, `api/saved/${savedId}`, 'api/account'],
    ...formats(`api/saved/${savedId}`, java),
    ...formats(`saved/${savedId}`, tables),
  ];
  const replies = {};
  for (const path of paths) replies[path.replace(/[\da-f-]{36}/, 'ID')] = textOf(await client.get(path));
  return replies;
}

/** The same for every route that fetches. */
export async function fetchedReplies(client, id, query, savedId) {
  const { url, html } = await searchPage(client, { query, resource: id });
  const replies = { page: html };
  for (const format of ['csv', 'jsonl', 'excel'])
    replies[`api/hits ${format}`] = textOf(
      await client.get(`api/hits?${formOf({ query, resource: id, format })}`),
    );
  const context = id.split('#')[1];
  replies.sru = (
    await client.get(`sru?${formOf({ query, 'x-fcs-context': context, 'x-fcs-dataviews': 'adv,lex' })}`)
  ).text;
  replies['all hits'] = (await client.post(`${url}/all-hits`, { form: { format: 'jsonl' } })).text;
  replies['all hits of a saved result'] = (
    await client.post(`saved/${savedId}/all-hits`, { form: { format: 'jsonl' } })
  ).text;
  return replies;
}
