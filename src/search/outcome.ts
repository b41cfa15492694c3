import type { Resource } from '../catalogue/model.js';
import type { UpstreamError } from '../errors.js';
import {
  AUTHENTICATION_ERROR,
  describeDiagnostic,
  hasDiagnostic,
  NOT_AUTHORISED,
  OUT_OF_RANGE,
  sruDiagnostic,
} from '../sru/diagnostics.js';
import { REPAIRED } from '../sru/repair.js';
import { distinctDiagnostics } from '../sru/search-reply.js';
import { ACCESS_PROBLEMS, type AccessProblem, type TokenDecision } from '../tokens/decide-token.js';
import type { Page } from './fetching/page.js';
import type { Result } from './model.js';
import { repeatsFirstPage, withoutFirstHits } from './repeated-page.js';

// These functions turn a running result into a finished one.

/**
 * The access problem to show the user. The endpoint decides on access, so a problem that we predicted is shown only if
 * it sent no hits.
 */
function accessProblem(page: Page, { token, problem }: TokenDecision): AccessProblem | undefined {
  if (page.count > 0) return undefined;
  if (!token) return problem;
  if (hasDiagnostic(page, NOT_AUTHORISED)) return 'not-admitted';
  return hasDiagnostic(page, AUTHENTICATION_ERROR) ? 'token-refused' : undefined;
}

function moreAfter(page: Page, size: number, next: number): Result['more'] {
  if (hasDiagnostic(page, OUT_OF_RANGE)) return 'ended';
  // An error does not end the paging, because the same page can be requested again.
  if (page.recordCount === 0) return page.diagnostics.length > 0 ? 'unlikely' : 'ended';
  // Totals are unreliable, so after a full page another one is always likely.
  return page.recordCount >= size || (page.total ?? Infinity) >= next ? 'likely' : 'unlikely';
}

/** Adds a fetched page to a result. If the endpoint only repeated its first hits, the paging ends. */
export function withPage(result: Result, page: Page, size: number, access: TokenDecision): Result {
  if (!repeatsFirstPage(result, page)) return withNewPage(result, page, size, access);
  const grown = withNewPage(result, withoutFirstHits(page, result.count), size, access);
  const why =
    'The endpoint ignores startRecord and sent its first hits again, so no later ones can be fetched';
  const isTruncated = (grown.total ?? Infinity) > grown.count;
  return {
    ...grown,
    more: 'ended',
    diagnostics: distinctDiagnostics([
      ...grown.diagnostics,
      ...(isTruncated ? [sruDiagnostic(59, why)] : []),
    ]),
  };
}

function withNewPage(result: Result, page: Page, size: number, access: TokenDecision): Result {
  const { views, pages } = result;
  const next =
    page.recordCount > 0 ? Math.max(result.next + page.recordCount, page.nextPosition ?? 0) : result.next;
  // Earlier diagnostics are kept if they came with records that we still have. Those of a failed attempt are dropped.
  const earlier = result.diagnostics.filter(({ uri }) => result.count > 0 && uri !== AUTHENTICATION_ERROR);
  return {
    ...result,
    state: 'done',
    count: result.count + page.count,
    // A page past the end often claims a total of 0.
    total: page.recordCount > 0 ? (page.total ?? result.total) : (result.total ?? page.total),
    next,
    more: moreAfter(page, size, next),
    views:
      pages.length === 0
        ? page.views
        : {
            advanced: views.advanced || page.views.advanced,
            lex: views.lex || page.views.lex,
            lexHits: views.lexHits || page.views.lexHits,
          },
    diagnostics: distinctDiagnostics([...earlier, ...page.diagnostics]),
    accessProblem: accessProblem(page, access),
    pages: page.count > 0 ? [...pages, ...page.hits] : pages,
  };
}

export function withFailure(
  result: Result,
  { code, message }: UpstreamError,
  { problem }: TokenDecision,
): Result {
  return { ...result, state: 'done', failure: { code, message }, accessProblem: problem };
}

/** Finishes a result whose request is not sent, because the caller lacks a permission that the endpoint requires. */
export function withoutPermission(
  result: Result,
  { problem, missingPermissions = [] }: TokenDecision,
): Result {
  const details = `This endpoint requires the permission ${missingPermissions.join(', ')}`;
  const diagnostics = [sruDiagnostic(problem === 'login-required' ? 3 : 68, details)];
  return { ...result, state: 'done', more: 'unlikely', diagnostics, accessProblem: problem };
}

/** Drops a result's hits to make room for others. They can be fetched again. */
export function withoutHits(result: Result, { code, message }: UpstreamError): Result {
  const next = Math.max(1, result.next - result.count);
  return {
    ...result,
    count: 0,
    pages: [],
    diagnostics: [],
    next,
    more: 'likely',
    failure: { code, message },
  };
}

export function withCapReached(result: Result, { endpoint }: Resource): Result {
  const capped = sruDiagnostic(
    59,
    `This centre allows at most ${endpoint.maxHitsPerResource} hits per resource`,
  );
  return {
    ...result,
    state: 'done',
    more: 'ended',
    diagnostics: distinctDiagnostics([...result.diagnostics, capped]),
  };
}

/** Why a result is missing or incomplete, in words for the user. Undefined if nothing is known to be lost. */
export function problemOf({
  failure,
  accessProblem,
  state,
  diagnostics,
}: Pick<Result, 'diagnostics'> & Partial<Result>): string | undefined {
  if (accessProblem) return ACCESS_PROBLEMS[accessProblem];
  if (failure) return failure.message;
  if (state === 'cancelled') return 'The search was stopped before this result arrived.';
  if (state === 'running') return 'The search was still running.';
  const losses = diagnostics.filter(
    ({ uri, details }) => uri !== OUT_OF_RANGE && details !== REPAIRED.details,
  );
  return losses.slice(0, 3).map(describeDiagnostic).join('; ') || undefined;
}
