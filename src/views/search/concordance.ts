import Type, { type Static } from 'typebox';
import type { Result } from '../../search/model.js';
import { unpackHits } from '../../search/packed-hits.js';
import { totalOf } from '../../sru/cursor.js';
import { keywordInContext } from '../../sru/hit-text.js';
import type { Hit } from '../../sru/model.js';
import { describeTotal } from '../../sru/totals.js';
import type { NextSlice } from '../../streaming/text-stream.js';
import { select, type Choices } from '../components/fields.js';
import { formElement } from '../components/form.js';
import { notice } from '../components/notice.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';
import { DETAILS, hitList, type Detail } from './hits.js';
import { diagnosticLines } from './result-parts.js';

const ORDERS = { found: 'As found', left: 'By left context', right: 'By right context' };
const SIZES = [10, 20, 50, 100, 250];
const MAX_SORTED = 5000;
const KEY_LENGTH = 60;

/** Which lines of one resource are shown, and how. */
export const LineOptions = Type.Object({
  sort: Type.Enum(['found', 'left', 'right'], { default: 'found' }),
  detail: Type.Enum(['line', 'whole', 'layers'], { default: 'line' }),
  size: Type.Integer({ minimum: 1, maximum: 250, default: 10 }),
  page: Type.Integer({ minimum: 1, maximum: 1_000_000, default: 1 }),
});
export type LineOptions = Static<typeof LineOptions>;

export const FIRST_LINES: LineOptions = { sort: 'found', detail: 'line', size: 10, page: 1 };

/** Whether new lines go after the `count` loaded ones. If not, fetching them would change the pages already read. */
export const keepsOrder = (sort: LineOptions['sort'], count: number): boolean =>
  sort === 'found' || count >= MAX_SORTED;

/** As in other concordancers, the left context sorts by its last word first. */
function sortKey(hit: Hit, sort: LineOptions['sort']): string {
  const { left, right } = keywordInContext(hit);
  const words =
    (sort === 'left' ? left.slice(-KEY_LENGTH) : right.slice(0, KEY_LENGTH)).match(
      /\p{sc=Han}|(?:(?!\p{sc=Han})[\p{L}\p{M}\p{N}])+/gu,
    ) ?? [];
  return (sort === 'left' ? words.toReversed() : words).join(' ');
}

/** The hits of a page. It keeps only their places while it sorts, since a result may be far larger than a page. */
async function* hitsOfPage(
  { pages }: Result,
  language: string | undefined,
  { sort, size, page }: LineOptions,
  nextSlice: NextSlice,
): AsyncGenerator<Hit[]> {
  const end = page * size;
  const places: { array: number; index: number; key: string }[] = [];
  for (const [array, packed] of pages.entries()) {
    if (places.length >= Math.max(end, sort === 'found' ? 0 : MAX_SORTED)) break;
    for (const [index, hit] of unpackHits(packed).entries())
      places.push({
        array,
        index,
        key: sort !== 'found' && places.length < MAX_SORTED ? sortKey(hit, sort) : '',
      });
    await nextSlice();
  }
  const { compare } = new Intl.Collator(language && /^[a-z]{3}$/.test(language) ? language : 'en');
  const ordered =
    sort === 'found'
      ? places
      : [...places.slice(0, MAX_SORTED).sort((a, b) => compare(a.key, b.key)), ...places.slice(MAX_SORTED)];
  let open: { array: number; hits: Hit[] } | undefined;
  for (const { array, index } of ordered.slice(end - size, end)) {
    if (open?.array !== array) {
      await nextSlice();
      open = { array, hits: unpackHits(pages[array] ?? '[]') };
    }
    yield open.hits.slice(index, index + 1);
  }
}

export interface Concordance {
  view: View;
  /** Where its form is sent. */
  action: string;
  title: string;
  language: string | undefined;
  result: Result;
  position: number;
}

/** One resource's lines, with the form that sorts and pages them. */
export function concordance(
  { view, action, title, language, result, position }: Concordance,
  wanted: LineOptions,
  nextSlice: NextSlice,
): Content {
  const { count, failure, more, views } = result;
  const options = { ...wanted, page: Math.min(wanted.page, Math.max(1, Math.ceil(count / wanted.size))) };
  const { sort, detail, size, page } = options;
  const last = Math.min(page * size, count);
  const number = (value: number): string => value.toLocaleString('en');
  const total = totalOf(result);
  const sorted = Math.min(count, MAX_SORTED);
  const details = Object.entries(DETAILS).filter(([name]) => (name as Detail) !== 'layers' || views.advanced);
  const hasNext = last < count || (more === 'likely' && keepsOrder(sort, count));
  // A page that the endpoint has not filled is completed first, so that no line is passed over.
  const nextPage = last < page * size ? page : page + 1;
  const loadButton =
    more === 'likely' &&
    !keepsOrder(sort, count) &&
    html`
      <button name="loadMore" value="true" aria-label="Load more and sort again: ${title}">
        Load more and sort again
      </button>
    `;
  const pageButton = (to: number, text: string): Markup =>
    html`<button name="page" value="${to}" aria-label="${text}: ${title}">${text}</button>`;
  const notices = [failure && notice('problem', failure.message), diagnosticLines(result.diagnostics)];
  if (count === 0 && !hasNext) return notices;
  const first = Math.min((page - 1) * size + 1, last);
  const isPartlySorted = sort !== 'found' && (sorted < total.total || more === 'likely');
  const range = `Lines ${number(first)} to ${number(last)} of ${describeTotal(total)}`;
  const sizes: Choices = SIZES.map((value) => [value, String(value)]);
  const controls = html`
    <span>${range}${isPartlySorted && `. Only the first ${number(sorted)} are sorted`}</span>
    <label>Order ${select('sort', Object.entries(ORDERS), sort)}</label>
    <label>Show ${select('detail', details, detail)}</label>
    <label>Lines ${select('size', sizes, size)}</label>
    <button class="apply">Apply</button>
    ${page > 1 && pageButton(page - 1, 'Previous')}
    ${hasNext && pageButton(nextPage, 'Next')}
    ${loadButton}
  `;
  return [
    notices,
    count > 0 && hitList(hitsOfPage(result, language, options, nextSlice), detail),
    formElement(
      view,
      { action, hidden: { position: String(position) }, isRepeatable: true },
      'lines',
      controls,
    ),
  ];
}
