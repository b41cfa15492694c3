import type { Resource } from '../catalogue/model.js';
import { summaryOf, UpstreamError } from '../errors.js';
import {
  AUTHENTICATION_ERROR,
  hasDiagnostic,
  isOurRemark,
  kindOf,
  NOT_AUTHORISED,
} from '../sru/diagnostics.js';
import { withDescendants, type SearchReply } from '../sru/model.js';
import { REMARKS } from '../sru/remarks.js';
import type { Judgement } from './activity.js';

/**
 * The diagnostics that are about the endpoint, and not about a query or a user: a system error, a refusal of what every
 * request has (operation, version, parameters, schema, packing), unusable records, or a pid that it has listed itself.
 */
const ABOUT_ENDPOINT =
  /^info:srw\/diagnostic\/1\/(1|2|[4-8]|6[3-7]|71|235)$|^http:\/\/clarin\.eu\/fcs\/diagnostic\/1$/;

const isAllOpen = (resource: Resource): boolean =>
  withDescendants([resource]).every(({ restriction }) => restriction === 'none');

/** The reason that a user gets, without what may be their query or a corpus's text. `sent` are the request's parameters. */
function publicCause({ code, status, detail = '' }: UpstreamError, sent: string): string {
  if (code !== 'bad-reply') return summaryOf(code, status);
  const root = /^its root is <([\w.:-]+)>/.exec(detail)?.[1];
  const isPlain = root
    ? !sent.toLowerCase().includes(root.toLowerCase())
    : /^the endpoint answered a search with <\w+Response>$/.test(detail);
  const reason = isPlain
    ? detail
    : detail.replace(/ inside <.*| \(.*/s, '').replace(/<.*>/s, 'another element');
  return new UpstreamError(code, reason).message;
}

/** What one reply or failure says about its endpoint. */
export function judge(
  outcome:
    | (Pick<SearchReply, 'recordCount' | 'total' | 'diagnostics' | 'remarks'> & { count: number })
    | UpstreamError,
  job: { resource: Resource; start: number; token: unknown; isPastEnd: boolean; parameters(): string },
): Judgement {
  if (job.isPastEnd) return { hasFailed: false, diagnostics: [], remarks: [] };
  const hadToken = job.token !== undefined;
  if (outcome instanceof UpstreamError) {
    const { code, status } = outcome;
    const token = hadToken && status === 401 ? 'refused' : undefined;
    return {
      failure: code,
      status,
      hasFailed: true,
      cause: publicCause(outcome, job.parameters()),
      hadToken,
      token,
      diagnostics: [],
      remarks: [],
    };
  }
  const { count, recordCount, total = 0 } = outcome;
  const diagnostics = outcome.diagnostics.filter((diagnostic) => !isOurRemark(diagnostic));
  const remarks = [...outcome.remarks];
  if (job.start === 1 && total > 0 && recordCount === 0 && diagnostics.length === 0)
    remarks.push('no-records');
  const isLocked = hasDiagnostic(outcome, AUTHENTICATION_ERROR) || hasDiagnostic(outcome, NOT_AUTHORISED);
  if (count === 0 && isLocked && isAllOpen(job.resource)) remarks.push('undeclared-restriction');
  const own = count === 0 ? diagnostics.find(({ uri }) => ABOUT_ENDPOINT.test(uri)) : undefined;
  const remark = remarks[outcome.remarks.length];
  const cause = own ? `${kindOf(own).message} (${own.uri}).` : remark && REMARKS[remark];
  let token: Judgement['token'];
  if (hadToken && (count > 0 || diagnostics.every(({ uri }) => uri === NOT_AUTHORISED))) token = 'accepted';
  else if (hadToken && hasDiagnostic(outcome, AUTHENTICATION_ERROR)) token = 'refused';
  return { hasFailed: cause !== undefined, cause, hadToken, token, diagnostics, remarks };
}
