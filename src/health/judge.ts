import type { Resource } from '../catalogue/model.js';
import { UpstreamError } from '../errors.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, isOurRemark, NOT_AUTHORISED } from '../sru/diagnostics.js';
import { withDescendants, type SearchReply } from '../sru/model.js';
import type { Judgement } from './activity.js';

/**
 * The diagnostics that are about the endpoint, and not about a query or a user: a system error, a refusal of what every
 * request has (operation, version, parameters, schema, packing), unusable records, or a pid that it has listed itself.
 */
const ABOUT_ENDPOINT =
  /^info:srw\/diagnostic\/1\/(1|2|[4-8]|6[3-7]|71|235)$|^http:\/\/clarin\.eu\/fcs\/diagnostic\/1$/;

const isAllOpen = (resource: Resource): boolean =>
  withDescendants([resource]).every(({ restriction }) => restriction === 'none');

/** What one reply or failure says about its endpoint. */
export function judge(
  outcome:
    | (Pick<SearchReply, 'recordCount' | 'total' | 'diagnostics' | 'remarks'> & { count: number })
    | UpstreamError,
  job: { resource: Resource; start: number; token: unknown; isPastEnd: boolean },
): Judgement {
  if (job.isPastEnd) return { hasFailed: false, diagnostics: [], remarks: [] };
  const hadToken = job.token !== undefined;
  if (outcome instanceof UpstreamError) {
    const { code, status } = outcome;
    const token = hadToken && status === 401 ? 'refused' : undefined;
    return { failure: code, status, hasFailed: true, token, diagnostics: [], remarks: [] };
  }
  const { count, recordCount, total = 0 } = outcome;
  const diagnostics = outcome.diagnostics.filter((diagnostic) => !isOurRemark(diagnostic));
  const remarks = [...outcome.remarks];
  if (job.start === 1 && total > 0 && recordCount === 0 && diagnostics.length === 0)
    remarks.push('no-records');
  const isLocked = hasDiagnostic(outcome, AUTHENTICATION_ERROR) || hasDiagnostic(outcome, NOT_AUTHORISED);
  if (count === 0 && isLocked && isAllOpen(job.resource)) remarks.push('undeclared-restriction');
  const hasFailed =
    count === 0 &&
    (remarks.length > outcome.remarks.length || diagnostics.some(({ uri }) => ABOUT_ENDPOINT.test(uri)));
  let token: Judgement['token'];
  if (hadToken && (count > 0 || diagnostics.every(({ uri }) => uri === NOT_AUTHORISED))) token = 'accepted';
  else if (hadToken && hasDiagnostic(outcome, AUTHENTICATION_ERROR)) token = 'refused';
  return { hasFailed, token, diagnostics, remarks };
}
