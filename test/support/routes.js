import { readEnvelope } from '#src/sru/envelope.js';
import { readSearchReply } from '#src/sru/search-reply.js';
import { until } from './basics.js';
import { formOf } from './client.js';

// Each route that searches, used as its clients use it.

export const plain = (html) =>
  html
    .replace(/<[^>]*>/g, ' ')
    .replace(/\s+/g, ' ')
    .replaceAll('&quot;', '"');

export const rowsIn = ({ text }) => (text.match(/.+/g) ?? []).map((line) => JSON.parse(line));

export const table = async (client, route, fields) =>
  rowsIn(await client.get(`api/${route}?${formOf({ query: 'word', format: 'jsonl', ...fields })}`));

export async function sru(client, fields) {
  const { status, bytes } = await client.get(`sru?${formOf({ query: 'word', ...fields })}`);
  return readSearchReply(readEnvelope({ status, headers: {}, body: bytes }));
}

/** Posts the search form, and gives the finished page and its address. */
export async function searchPage(client, form) {
  const { location: url, text } = await client.post('search', { form: { query: 'word', ...form } });
  if (!url) throw new Error(plain(text));
  const page = await until(async () =>
    ((reply) => !reply.text.includes('streaming') && reply)(await client.get(url)),
  );
  return { url, html: page.text, text: plain(page.text) };
}

/** Presses Next below the first resource's lines, and gives the page that follows. Undefined if there is no Next. */
export async function pressNext(client, url, html, size = 10) {
  const page = /name="page" value="(\d+)" aria-label="Next/.exec(html)?.[1];
  if (!page) return undefined;
  const { location } = await client.post(`${url}/more`, { form: { position: 0, size, page } });
  return (await client.get(location)).text;
}
