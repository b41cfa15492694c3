import type { UpstreamError } from '../errors.js';
import {
  AUTHENTICATION_ERROR,
  hasDiagnostic,
  NOT_AUTHORISED,
  OUT_OF_RANGE,
  sruDiagnostic,
} from '../sru/diagnostics.js';
import { distinctDiagnostics } from '../sru/search-reply.js';
import type { AccessProblem, TokenDecision } from '../tokens/decide-token.js';
import type { Page } from './fetching/page.js';
import type { Result } from './model.js';
import { startsOver, withoutFirstHits } from './repeated-page.js';

// How a running result ends.

/** The endpoint decides, so a problem that we foresaw is told only if it gave no hits. */
function accessProblem(page: Page, { token, problem }: TokenDecision): AccessProblem | undefined {
  if (page.count > 0) return undefined;
  if (!token) return problem;
  if (hasDiagnostic(page, NOT_AUTHORISED)) return 'not-admitted';
  return hasDiagnostic(page, AUTHENTICATION_ERROR) ? 'token-refused' : undefined;
}

function moreAfter(page: Page, size: number, next: number): Result['more'] {
  if (hasDiagnostic(page, OUT_OF_RANGE)) return 'ended';
  // An error is no end: the same page can be asked for again.
  if (page.recordCount === 0) return page.diagnostics.length > 0 ? 'unlikely' : 'ended';
  // Totals are advisory, so a full page always promises another.
  return page.recordCount >= size || (page.total ?? Infinity) >= next ? 'likely' : 'unlikely';
}

export function withPage(result: Result, page: Page, size: number, access: TokenDecision): Result {
  if (!startsOver(result, page)) return withNewPage(result, page, size, access);
  const grown = withNewPage(result, withoutFirstHits(page, result.count), size, access);
  const why =
    'The endpoint ignores startRecord and sent its first hits again, so no later ones can be fetched';
  const isCut = (grown.total ?? Infinity) > grown.count;
  return {
    ...grown,
    more: 'ended',
    diagnostics: distinctDiagnostics([...grown.diagnostics, ...(isCut ? [sruDiagnostic(59, why)] : [])]),
  };
}

function withNewPage(result: Result, page: Page, size: number, access: TokenDecision): Result {
  const { views, pages } = result;
  const next =
    page.recordCount > 0 ? Math.max(result.next + page.recordCount, page.nextPosition ?? 0) : result.next;
  // What was said of records that we keep still holds; what was said of an earlier try does not.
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

/** For a request that is not sent at all. */
export function withoutPermission(
  result: Result,
  { problem, missingPermissions = [] }: TokenDecision,
): Result {
  const details = `This endpoint requires the permission ${missingPermissions.join(', ')}`;
  const diagnostics = [sruDiagnostic(problem === 'login-required' ? 3 : 68, details)];
  return { ...result, state: 'done', more: 'unlikely', diagnostics, accessProblem: problem };
}

/** For a result whose hits have to make room. It can be asked for again. */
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
