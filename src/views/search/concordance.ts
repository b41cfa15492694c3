import Type, { type Static } from 'typebox';
import Value from 'typebox/value';
import { wordsBeside } from '../../analysis/count-lines.js';
import type { Result } from '../../search/model.js';
import { unpackHits } from '../../search/packed-hits.js';
import { totalOf } from '../../sru/cursor.js';
import type { Hit } from '../../sru/model.js';
import { describeTotal } from '../../sru/totals.js';
import type { NextSlice } from '../../streaming/text-stream.js';
import { select, type Choices } from '../components/fields.js';
import { formElement } from '../components/form.js';
import { notice } from '../components/notice.js';
import { attributes, html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';
import { DETAILS, hitList, type Detail } from './hits.js';
import { diagnosticLines, failureText } from './result-parts.js';

const ORDERS = { found: 'As found', left: 'By preceding words', right: 'By following words' };
const SIZES = [10, 20, 50, 100, 250];
/** So many lines of a resource are sorted, and loaded by one action. */
export const MAX_SORTED = 5000;

/** Which lines of one resource are shown, and how. */
export const LineOptions = Type.Object({
  sort: Type.Enum(['found', 'left', 'right'], { default: 'found' }),
  detail: Type.Enum(['line', 'whole', 'layers'], { default: 'line' }),
  size: Type.Integer({ minimum: 1, maximum: 250, default: 10 }),
  page: Type.Integer({ minimum: 1, maximum: 1_000_000, default: 1 }),
});
export type LineOptions = Static<typeof LineOptions>;

export const FIRST_LINES: LineOptions = { sort: 'found', detail: 'line', size: 10, page: 1 };

/** How a resource's lines are shown, as the page's address has it: `POSITION.SORT.DETAIL.SIZE.PAGE`. */
const openCode = (position: number, { sort, detail, size, page }: LineOptions): string =>
  [position, sort, detail, size, page].join('.');

/** What is no such code is passed over. */
export function readOpenCodes(codes: string[]): Map<number, LineOptions> {
  const entries = codes.flatMap((code): [number, LineOptions][] => {
    const [position, sort, detail, size, page] = code.split('.');
    const options = { sort, detail, size: Number(size), page: Number(page) };
    return Value.Check(LineOptions, options) ? [[Number(position), options]] : [];
  });
  return new Map(entries);
}

/** Whether new lines go after the `count` loaded ones. If not, fetching them would change the pages already read. */
export const keepsOrder = (sort: LineOptions['sort'], count: number): boolean =>
  sort === 'found' || count >= MAX_SORTED;

/** Word by word, since a Thai collator passes over the spaces in a text. */
function byWords(language: string | undefined): (a: string[], b: string[]) => number {
  const { compare } = new Intl.Collator(language && /^[a-z]{3}$/.test(language) ? language : 'en');
  return (a, b) => {
    const differs = a.findIndex((word, index) => compare(word, b[index] ?? '') !== 0);
    return differs < 0 ? a.length - b.length : compare(a[differs] ?? '', b[differs] ?? '');
  };
}

/** The hits of a page. It keeps only their places while it sorts, since a result may be far larger than a page. */
async function* hitsOfPage(
  { pages }: Result,
  language: string | undefined,
  { sort, size, page }: LineOptions,
  nextSlice: NextSlice,
): AsyncGenerator<Hit[]> {
  const end = page * size;
  const places: { array: number; index: number; key: string[] }[] = [];
  for (const [array, packed] of pages.entries()) {
    if (places.length >= Math.max(end, sort === 'found' ? 0 : MAX_SORTED)) break;
    for (const [index, hit] of unpackHits(packed).entries())
      places.push({
        array,
        index,
        key: sort !== 'found' && places.length < MAX_SORTED ? wordsBeside(hit, sort) : [],
      });
    await nextSlice();
  }
  const compare = byWords(language);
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
  const isAll = total.precision === 'exact' && total.total <= MAX_SORTED;
  const loadText = isAll ? `Load all ${number(total.total)}` : `Load up to ${number(MAX_SORTED)}`;
  const progress = attributes({ 'data-loaded': count, 'data-wanted': isAll ? total.total : MAX_SORTED });
  const loadButton =
    more === 'likely' &&
    count < MAX_SORTED &&
    html`<button name="loadMore" value="true" aria-label="${loadText}: ${title}"${progress}>${loadText}</button>`;
  const pageButton = (to: number, text: string): Markup =>
    html`<button name="page" value="${to}" aria-label="${text}: ${title}">${text}</button>`;
  const notices = [failure && notice('problem', failureText(failure)), diagnosticLines(result.diagnostics)];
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
      {
        action,
        hidden: { position: String(position), shown: openCode(position, options) },
        isRepeatable: true,
      },
      'lines',
      controls,
    ),
  ];
}
