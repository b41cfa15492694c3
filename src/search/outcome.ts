import { covers } from '../catalogue/cover.js';
import type { Resource } from '../catalogue/model.js';
import { siteOf } from '../config/site.js';
import type { UpstreamError } from '../errors.js';
import type { Identity } from '../identity/identity.js';
import { termsUrl } from '../licences/access.js';
import { newCursor, type Step } from '../sru/cursor.js';
import {
  AUTHENTICATION_ERROR,
  describeDiagnostic,
  hasDiagnostic,
  isRefusal,
  NOT_AUTHORISED,
  ONLY_OTHER_PARTS,
  OUT_OF_RANGE,
  PARTIAL_RESULTS,
  REPAIRED,
  sruDiagnostic,
} from '../sru/diagnostics.js';
import { withDescendants, type Diagnostic } from '../sru/model.js';
import { distinctDiagnostics } from '../sru/search-reply.js';
import {
  ACCESS_PROBLEMS,
  decideToken,
  type AccessProblem,
  type TokenDecision,
} from '../tokens/decide-token.js';
import type { Page } from './fetching/page.js';
import { newResult, type Result } from './model.js';

// These functions turn a running result into a finished one, and say what it lacks.

const asLoss = (sentence: string): Diagnostic => sruDiagnostic(59, sentence);

/** The endpoint decides on access, so a problem that we predicted is shown only if it sent no hits. */
function accessProblem(
  { count, isRefused }: { count: number; isRefused?: boolean },
  page: Page,
  { token, problem }: TokenDecision,
): AccessProblem | undefined {
  if (!token) return count === 0 ? problem : undefined;
  if (page.count > 0 || (count > 0 && !isRefused)) return undefined;
  if (hasDiagnostic(page, NOT_AUTHORISED)) return 'not-admitted';
  return hasDiagnostic(page, AUTHENTICATION_ERROR) ? 'token-refused' : undefined;
}

/** The result after a page, without the page's hits. */
export function withPage(
  result: Result,
  page: Page,
  { cursor, losses, isRefused }: Step,
  access: TokenDecision,
): Result {
  const { first, next, count, total, precision, more, history } = cursor;
  const { views, refusal } = result;
  // Earlier diagnostics are kept if they came with records. Those of a failed attempt are dropped.
  const earlier = result.diagnostics.filter(({ uri }) => result.next > first && !refusal?.includes(uri));
  const isNew = ({ uri }: Diagnostic): boolean => !hasDiagnostic({ diagnostics: earlier }, uri);
  return {
    ...result,
    next,
    count,
    total,
    precision,
    more,
    history,
    state: 'done',
    views:
      result.count === 0
        ? page.views
        : {
            advanced: views.advanced || page.views.advanced,
            lex: views.lex || page.views.lex,
            lexHits: views.lexHits || page.views.lexHits,
          },
    diagnostics: distinctDiagnostics([...losses.map(asLoss), ...earlier, ...page.diagnostics]),
    refusal: isRefused ? page.diagnostics.filter(isNew).map(({ uri }) => uri) : undefined,
    accessProblem: accessProblem({ count, isRefused }, page, access),
  };
}

export function withFailure(
  result: Result,
  { code, message }: UpstreamError,
  { problem }: TokenDecision,
): Result {
  return {
    ...result,
    state: 'done',
    failure: { code, message },
    accessProblem: result.count > 0 ? undefined : problem,
  };
}

const linkOf = ({ licence }: TokenDecision, publicUrl: string): string | undefined =>
  licence && termsUrl(siteOf(publicUrl), licence.resource);

/** Why a caller gets no token, in words, with the link to a licence that is the cause. */
export const lockMessageOf = (decision: TokenDecision, publicUrl: string): string | undefined =>
  accessMessageOf({
    accessProblem: decision.problem,
    termsUrl: linkOf(decision, publicUrl),
    diagnostics: [],
  });

/** Finishes a result whose request is not sent: the caller lacks a permission, or a licence does not admit them. */
export function withoutPermission(result: Result, decision: TokenDecision, publicUrl: string): Result {
  const { problem, missingPermissions, licence } = decision;
  const details = missingPermissions
    ? `This ${licence ? 'licence' : 'endpoint'} requires the permission ${missingPermissions.join(', ')}`
    : lockMessageOf(decision, publicUrl);
  const diagnostic = sruDiagnostic(problem === 'login-required' ? 3 : 68, details);
  return {
    ...result,
    termsUrl: linkOf(decision, publicUrl),
    state: 'done',
    diagnostics: [diagnostic],
    refusal: [diagnostic.uri],
    accessProblem: problem,
  };
}

/** What its owner gets of a kept result while a licence does not admit them. */
export function asWithheld(result: Result, decision: TokenDecision, publicUrl: string): Result {
  const emptied = { ...newResult(result.resourceId, result.first, true), revision: result.revision };
  return withoutPermission(emptied, decision, publicUrl);
}

export const isBudgetNote = ({ uri, details }: Diagnostic): boolean =>
  uri === NOT_AUTHORISED && Boolean(details?.startsWith(ACCESS_PROBLEMS['budget-spent']));

/** Stops the paging at a licence's budget. It can go on when there is more. */
export function withBudgetSpent(result: Result, refillsAt: number): Result {
  const when = `${new Date(refillsAt).toISOString().slice(0, 10)} at 00:00 UTC`;
  const diagnostic = sruDiagnostic(68, `${ACCESS_PROBLEMS['budget-spent']} There is more on ${when}.`);
  return {
    ...result,
    state: 'done',
    diagnostics: [diagnostic, ...result.diagnostics.filter((other) => !isBudgetNote(other))],
    refusal: [diagnostic.uri],
    accessProblem: 'budget-spent',
  };
}

/** A result's access problem in words, if it has one. */
export function accessMessageOf({
  accessProblem,
  termsUrl,
  diagnostics,
}: Pick<Result, 'diagnostics' | 'accessProblem' | 'termsUrl'>): string | undefined {
  if (accessProblem === 'budget-spent') return diagnostics.find(isBudgetNote)?.details;
  return accessProblem && ACCESS_PROBLEMS[accessProblem] + (termsUrl ? ` See ${termsUrl}` : '');
}

export function asUnsupported(result: Result, queryType: string): Result {
  const diagnostics = [sruDiagnostic(6, `This resource takes no ${queryType} queries.`)];
  return { ...result, state: 'done', more: 'ended', isUnsupported: true, diagnostics };
}

/** Drops a result's hits to make room for others. They can be fetched again. */
export function withoutHits(result: Result, { code, message }: UpstreamError): Result {
  return { ...result, ...newCursor(result.first), pages: [], diagnostics: [], failure: { code, message } };
}

export const withLoss = (result: Result, sentence: string): Result => ({
  ...result,
  diagnostics: distinctDiagnostics([asLoss(sentence), ...result.diagnostics]),
});

/** Ends the paging at the centre's limit. */
export function withLimitReached(result: Result, sentence: string): Result {
  return { ...withLoss(result, sentence), state: 'done', more: 'ended', history: undefined };
}

/**
 * A parent's request does not open its stricter parts, and the endpoint may say that they need a login. That would
 * mislead a user who has one, so it gives way to what is true for them.
 */
export function withoutLoginNotes(
  page: Page,
  resource: Resource,
  identity: Identity,
  isAccountedFor: (part: Resource) => boolean,
): Page {
  if (page.diagnostics.length === 0) return page;
  const stricter = withDescendants(resource.children).filter((part) => !covers(resource, part));
  const isOpen = (part: Resource): boolean => !decideToken(identity, part).problem;
  if (stricter.length === 0 || ![resource, ...stricter].every(isOpen)) return page;
  const isNote = ({ uri, details = '' }: Diagnostic): boolean =>
    uri === PARTIAL_RESULTS
      ? !decideToken(identity, resource).token && stricter.some(({ pid }) => details.includes(pid))
      : (uri === AUTHENTICATION_ERROR || uri === NOT_AUTHORISED) &&
        (page.recordCount > 0 || resource.restriction === 'none');
  const notes = page.diagnostics.filter(isNote);
  if (notes.length === 0) return page;
  const lacksOwnText = notes.some(({ uri, details }) =>
    uri === PARTIAL_RESULTS ? details?.includes(ONLY_OTHER_PARTS) : page.recordCount === 0,
  );
  const diagnostics = page.diagnostics.filter((diagnostic) => !isNote(diagnostic));
  if (lacksOwnText)
    diagnostics.push(asLoss('Any text that this resource has outside its parts was not searched.'));
  const isMissed = (part: Resource): boolean =>
    part.parent !== undefined && !stricter.includes(part.parent) && !isAccountedFor(part);
  if (stricter.some(isMissed))
    diagnostics.push(asLoss('Its restricted parts are searched only when they are chosen themselves.'));
  return { ...page, diagnostics };
}

/** Why a result is missing or incomplete, in words for the user. Undefined if nothing is known to be lost. */
export function problemOf(result: Pick<Result, 'diagnostics'> & Partial<Result>): string | undefined {
  const { failure, accessProblem, state, diagnostics, isUnsupported } = result;
  if (isUnsupported) return diagnostics[0]?.details;
  if (accessProblem) return accessMessageOf(result);
  if (state === 'running') return 'The search was still running.';
  const stopped = state === 'cancelled' && 'The search was stopped before this result arrived.';
  const losses = diagnostics.filter(
    ({ uri, details }) => uri !== OUT_OF_RANGE && details !== REPAIRED.details,
  );
  return (
    [failure?.message, stopped, ...losses.slice(0, 3).map(describeDiagnostic)].filter(Boolean).join(' ') ||
    undefined
  );
}

/** Every result is in exactly one of these, so the headline accounts for all that was asked. */
export type Outcome = 'hits' | 'none' | 'failed' | 'locked' | 'stopped' | 'running' | 'unsupported';

export function outcomeOf(result: Result): Outcome {
  const { count, total = 0, state, failure, accessProblem, diagnostics, isUnsupported } = result;
  if (isUnsupported) return 'unsupported';
  if (count > 0) return 'hits';
  if (state !== 'done') return state === 'running' ? 'running' : 'stopped';
  if (accessProblem) return 'locked';
  if (failure || diagnostics.some(isRefusal)) return 'failed';
  return total > 0 ? 'hits' : 'none';
}

/** Notes on which parts are searched, or on how many lines are given. They leave a total whole, and hold for any query. */
const ABOUT_SCOPE =
  /^(Not searched: |Any text that this resource|Its (less )?restricted parts|This centre allows at most)/;

/** Whether its total may lack hits, though it is called exact. */
export const isPartial = ({ diagnostics }: Pick<Result, 'diagnostics'>): boolean =>
  diagnostics.some(({ uri, details = '' }) => uri === PARTIAL_RESULTS && !ABOUT_SCOPE.test(details));
