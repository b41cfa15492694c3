import { UpstreamError } from '../../errors.js';
import { hasDiagnostic, MISSING_PARAMETER } from '../../sru/diagnostics.js';
import type { PageRead } from './page.js';

/**
 * Whether the server seems to have ignored a POST's body. Such a server answers with explain, its front page, an error,
 * or diagnostic 7.
 */
function ignoredPostBody(outcome: PageRead | UpstreamError): boolean {
  if (outcome instanceof UpstreamError)
    return outcome.code === 'bad-reply' || (outcome.code === 'http-status' && (outcome.status ?? 0) < 502);
  return outcome.page.recordCount === 0 && hasDiagnostic(outcome.page, MISSING_PARAMETER);
}

function asOutcome(error: unknown): UpstreamError {
  if (error instanceof UpstreamError) return error;
  throw error;
}

/**
 * Sends a long request by POST, and again by GET if the server ignored the body, as CLARIN's Python library and others
 * do.
 */
export async function postOrGet(send: (forceGet: boolean) => Promise<PageRead>): Promise<PageRead> {
  const posted = await send(false).catch(asOutcome);
  const outcome = ignoredPostBody(posted) ? await send(true).catch(asOutcome) : posted;
  if (!(outcome instanceof UpstreamError)) return outcome;
  if (outcome === posted) throw outcome;
  throw new UpstreamError(
    outcome.code,
    `the query is long, and failed by POST and by GET${outcome.detail ? ` (${outcome.detail})` : ''}`,
    outcome,
  );
}
