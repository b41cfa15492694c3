import { UpstreamError } from '../../errors.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, NOT_AUTHORISED } from '../../sru/diagnostics.js';
import type { Page } from '../fetching/page.js';
import type { Judgement } from './activity.js';

/**
 * The diagnostics that are about the endpoint, and not about a query or a user: a system error, a refusal of what every
 * request has (operation, version, parameters, schema, packing), unusable records, or a pid that it has listed itself.
 */
const ABOUT_ENDPOINT =
  /^info:srw\/diagnostic\/1\/(1|2|4|5|7|8|6[3-7]|71|235)$|^http:\/\/clarin\.eu\/fcs\/diagnostic\/1$/;

/** What one reply or failure says about its endpoint. */
export function judge(outcome: Page | UpstreamError, hadToken: boolean): Judgement {
  if (outcome instanceof UpstreamError) {
    const token = hadToken && outcome.status === 401 ? 'refused' : undefined;
    return { failure: outcome.code, hasFailed: true, token, diagnostics: [], remarks: [] };
  }
  const { count, diagnostics, remarks } = outcome;
  // A repair adds diagnostic 1, also to a reply that has no hits to give.
  const ownDiagnostics = remarks.filter(
    (remark) => remark === 'not-well-formed' || remark === 'wrong-encoding',
  ).length;
  const hasFailed =
    count === 0 && diagnostics.filter(({ uri }) => ABOUT_ENDPOINT.test(uri)).length > ownDiagnostics;
  let token: Judgement['token'];
  if (hadToken && (count > 0 || diagnostics.every(({ uri }) => uri === NOT_AUTHORISED))) token = 'accepted';
  else if (hadToken && hasDiagnostic(outcome, AUTHENTICATION_ERROR)) token = 'refused';
  return { hasFailed, token, diagnostics, remarks };
}
