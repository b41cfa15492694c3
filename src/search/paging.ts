import { UpstreamError } from '../errors.js';
import {
  advance,
  afterCheck,
  suspectedRepeats,
  type Cursor,
  type CursorPage,
  type Step,
} from '../sru/cursor.js';
import { hasDiagnostic, TEMPORARILY_UNAVAILABLE } from '../sru/diagnostics.js';

/** The most records that one request asks for. */
export const MAX_PAGE_SIZE = 250;

export interface PageSource<Page extends CursorPage> {
  /** Rejects with an `UpstreamError` if no page comes. With `isCheck`, the page's hits are not going to be used. */
  fetch(start: number, size: number, isCheck: boolean): Promise<Page>;
  /** No later position may be asked for. */
  lastPosition?: number;
  /** Makes sure of the end even where the total and a short page agree on it, for one more request. */
  isThorough?: boolean;
}

const sizeAt = ({ lastPosition = Infinity }: PageSource<CursorPage>, start: number, wanted: number): number =>
  Math.min(wanted, MAX_PAGE_SIZE, lastPosition - start + 1);

/** Whether it is how many endpoints answer a request past their last hit. */
const isEndpointsAnswer = (error: unknown): boolean =>
  error instanceof UpstreamError &&
  (error.code === 'bad-reply' ||
    (error.code === 'http-status' && (error.status ?? 0) < 502 && error.status !== 429));

/** Fetches a page, and once more from the next position if it may hold repeats. */
async function stepAt<Page extends CursorPage>(
  source: PageSource<Page>,
  cursor: Cursor,
  wanted: number,
  isCheck: boolean,
): Promise<{ page: Page; step: Step }> {
  const { next } = cursor;
  const size = sizeAt(source, next, wanted);
  const page = await source.fetch(next, size, isCheck);
  if (suspectedRepeats(cursor, page, size) === 0 || sizeAt(source, next + 1, size) === 0)
    return { page, step: advance(cursor, page, size) };
  const shifted = await source
    .fetch(next + 1, sizeAt(source, next + 1, size), true)
    .catch((error: unknown) => {
      if (page.recordCount === 1 && isEndpointsAnswer(error)) return undefined;
      throw error;
    });
  // Without that answer the page cannot be judged, so it counts as refused too.
  if (shifted?.recordCount === 0 && hasDiagnostic(shifted, TEMPORARILY_UNAVAILABLE))
    return { page: shifted, step: advance(cursor, shifted, size) };
  return { page, step: advance(cursor, page, size, shifted) };
}

async function lookAhead(
  source: PageSource<CursorPage>,
  cursor: Cursor,
  wanted: number,
): Promise<Parameters<typeof afterCheck>[1]> {
  if (sizeAt(source, cursor.next, wanted) <= 0) return 'unavailable';
  try {
    const { page, step } = await stepAt(source, cursor, wanted, true);
    if (!step.isRefused) return step;
    return hasDiagnostic(page, TEMPORARILY_UNAVAILABLE) ? 'unavailable' : 'failed';
  } catch (error) {
    if (!(error instanceof UpstreamError)) throw error;
    return isEndpointsAnswer(error) ? 'failed' : 'unavailable';
  }
}

/** Fetches the page at the cursor, and looks at the next one if that is needed to know whether there is more. */
export async function nextPage<Page extends CursorPage>(
  source: PageSource<Page>,
  cursor: Cursor,
  wanted: number,
): Promise<{ page: Page; step: Step }> {
  const { page, step } = await stepAt(source, cursor, wanted, false);
  const isAtTotal = step.cursor.more === 'unlikely';
  if (step.isRefused || !(step.needsCheck || (source.isThorough && isAtTotal))) return { page, step };
  // Asked for more than before, an endpoint that ignores the position shows whether its total is true.
  return {
    page,
    step: afterCheck(step, await lookAhead(source, step.cursor, isAtTotal ? wanted + 10 : wanted)),
  };
}
