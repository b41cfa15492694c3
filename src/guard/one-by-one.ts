import { summaryOf, UpstreamError } from '../errors.js';
import { isRefusal, OUT_OF_RANGE, sruDiagnostic } from '../sru/diagnostics.js';
import { distinctDiagnostics } from '../sru/search-reply.js';
import { sumOfTotals, type Total } from '../sru/totals.js';
import { child } from '../xml/read.js';
import { named } from './context.js';
import { isRefused, type Page } from './page.js';
import type { GuardedResource } from './policy.js';

export const MAX_PIDS = 100;
/** Without a true total, the hits of a resource are counted by reading them, if they fit a page of this size. */
const COUNTING_PAGE = 250;
const COUNTED_AT_ONCE = 4;

type Fetch = (pid: string, start: number, size: number) => Promise<Page>;

interface Counted {
  resource: GuardedResource;
  page: Page | UpstreamError;
}

/** A page with the first hit. Its total is exact only if it can be trusted, since some endpoints give the page's length. */
async function count(pid: string, fetch: Fetch): Promise<Page> {
  const page = await fetch(pid, 1, 1);
  if (page.records.length === 0 || (page.precision === 'exact' && (page.total ?? 0) > page.records.length))
    return page;
  const { length } = (await fetch(pid, 1, COUNTING_PAGE)).records;
  const after = await fetch(pid, length + 1, 1).catch(asValue);
  if (length > 0 && !(after instanceof UpstreamError) && after.records.length === 0)
    return { ...page, total: length, precision: 'exact' };
  const isEstimate = page.precision !== 'exact' && (page.total ?? 0) > length;
  return isEstimate ? page : { ...page, total: length, precision: 'minimum' };
}

function asValue(error: unknown): UpstreamError {
  if (error instanceof UpstreamError) return error;
  throw error;
}

/**
 * Makes one page of several resources, for an upstream that takes one pid at a time. It asks each for its total, and
 * then those for records whose hits lie on the page. Whatever is left out is named in a diagnostic.
 */
export async function searchOneByOne(
  resources: GuardedResource[],
  { start, size }: { start: number; size: number },
  fetch: Fetch,
): Promise<Page> {
  const asked = resources.slice(0, MAX_PIDS);
  const counted: Counted[] = [];
  for (let index = 0; index < asked.length; index += COUNTED_AT_ONCE) {
    const batch = asked.slice(index, index + COUNTED_AT_ONCE).map(async (resource) => ({
      resource,
      page: await count(resource.pid, fetch).catch(asValue),
    }));
    counted.push(...(await Promise.all(batch)));
  }
  const answered = counted.flatMap(({ page }) => (page instanceof UpstreamError ? [] : page));
  if (!answered[0]) throw counted[0]?.page as UpstreamError;
  // Such as for a query with a syntax error.
  if (answered.length === resources.length && answered.every(isRefused)) return answered[0];

  const records: Page['records'] = [];
  const totals: Total[] = [];
  const diagnostics = answered.flatMap((page) => page.diagnostics.filter(({ uri }) => uri !== OUT_OF_RANGE));
  const leftOut = new Map<string, GuardedResource[]>();
  const leaveOut = (resource: GuardedResource, why: string): unknown =>
    leftOut.get(why)?.push(resource) ?? leftOut.set(why, [resource]);
  /** The position of the next resource's first hit. It is unknown after a resource without an exact total. */
  let position: number | undefined = 1;
  let hasMore = false;

  for (const { resource, page } of counted) {
    if (page instanceof UpstreamError) leaveOut(resource, summaryOf(page.code));
    else if (isRefused(page)) leaveOut(resource, 'The endpoint refused the search there.');
    else if (page.records.length === 0 && !page.total) continue;
    else if (position === undefined)
      leaveOut(resource, 'The endpoint gives no exact totals, so search each by itself.');
    else {
      const count = page.precision === 'exact' && page.total ? page.total : Infinity;
      totals.push({ total: Math.max(page.total ?? 0, page.records.length), precision: page.precision });
      // After a short page nothing more is added, so that every hit keeps its position.
      const skipped = start + records.length - position;
      if (skipped >= 0 && skipped < count && records.length < size) {
        const wanted = Math.min(size - records.length, count - skipped);
        const next = await fetch(resource.pid, skipped + 1, wanted);
        records.push(...next.records.slice(0, wanted));
        diagnostics.push(...next.diagnostics.filter((one) => count === Infinity || one.uri !== OUT_OF_RANGE));
        hasMore = count === Infinity && next.records.length > 0;
        if (next.records.length === 0 && count !== Infinity)
          leaveOut(
            resource,
            'The endpoint reports hits there that it does not send, and those after them cannot be reached.',
          );
      }
      position = count === Infinity ? undefined : position + count;
    }
  }
  for (const resource of resources.slice(MAX_PIDS))
    leaveOut(resource, `This endpoint searches at most ${MAX_PIDS} resources at once.`);

  for (const [index, record] of records.entries()) {
    const element = child(record, 'recordPosition');
    if (element) element.children = [String(start + index)];
  }
  const { total, precision } = sumOfTotals(totals);
  const next = start + records.length;
  const notes = [...leftOut].map(([why, list]) => sruDiagnostic(59, `Not searched: ${named(list)}. ${why}`));
  if (start > Math.max(total, 1) && precision === 'exact') notes.push(sruDiagnostic(61, String(start)));
  return {
    version: answered[0].version,
    records,
    total,
    precision: leftOut.size > 0 && precision === 'exact' ? 'minimum' : precision,
    nextPosition: records.length > 0 && (hasMore || next <= total) ? next : undefined,
    // One resource's refusal must not read as that of the whole search.
    diagnostics: distinctDiagnostics([
      ...notes,
      ...diagnostics.filter((one) => !isRefusal(one) || records.length > 0 || total === 0),
    ]),
  };
}
