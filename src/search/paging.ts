import { UpstreamError } from '../errors.js';
import { advance, afterCheck, type CursorPage, type Cursor, type Step } from '../sru/cursor.js';
import { hasDiagnostic, TEMPORARILY_UNAVAILABLE } from '../sru/diagnostics.js';

/** The most records that one request asks for. */
export const MAX_PAGE_SIZE = 250;

export interface PageSource<Page extends CursorPage> {
  /** Rejects with an `UpstreamError` if no page comes. With `isCheck`, the page's hits are not going to be used. */
  fetch(cursor: Cursor, size: number, isCheck: boolean): Promise<Page>;
  /** No later position may be asked for. */
  lastPosition?: number;
  /** Makes sure of the end even where the total and a short page agree on it, for one more request. */
  isThorough?: boolean;
}

const isEndpointsAnswer = ({ code, status = 0 }: UpstreamError): boolean =>
  code === 'bad-reply' || (code === 'http-status' && status < 502 && status !== 429);

async function lookAhead(
  source: PageSource<CursorPage>,
  cursor: Cursor,
  size: number,
): Promise<Parameters<typeof afterCheck>[1]> {
  if (size <= 0) return 'unavailable';
  try {
    const page = await source.fetch(cursor, size, true);
    const step = advance(cursor, page, size);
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
  const { lastPosition = Infinity, isThorough } = source;
  const sizeAt = ({ next }: Cursor, size: number): number =>
    Math.min(size, MAX_PAGE_SIZE, lastPosition - next + 1);
  const page = await source.fetch(cursor, sizeAt(cursor, wanted), false);
  const step = advance(cursor, page, sizeAt(cursor, wanted));
  if (!step.needsCheck && !(isThorough && step.cursor.more === 'unlikely')) return { page, step };
  // Asked for more than before, an endpoint that ignores the position shows whether its total is true.
  const size = sizeAt(step.cursor, step.cursor.more === 'unlikely' ? wanted + 10 : wanted);
  return { page, step: afterCheck(step, await lookAhead(source, step.cursor, size)) };
}
