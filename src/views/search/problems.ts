import type { Catalogue } from '../../catalogue/catalogue.js';
import { fullTitleOf, institutionOf } from '../../catalogue/names.js';
import { fingerprint } from '../../crypto/secrets.js';
import type { Result, Search } from '../../search/model.js';
import { accessMessageOf, problemOf } from '../../search/outcome.js';
import { describeDiagnostic, isRefusal } from '../../sru/diagnostics.js';
import { webAddress } from '../../sru/links.js';
import { lazily } from '../../streaming/lazy-text.js';
import { decideToken, type AccessProblem } from '../../tokens/decide-token.js';
import { form } from '../components/form.js';
import { notice } from '../components/notice.js';
import { link, loginLink, plural } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import { lockText } from '../licences/notes.js';
import type { View } from '../page.js';
import { withOutcome } from './overview.js';
import { failureText } from './result-parts.js';

// The resources that gave no hits or not all, each kind with what the user can do about it.

const MAX_CAUSES = 5;
const MAX_NAMED = 500;

function groupBy(results: Result[], keyOf: (result: Result) => string): Map<string, Result[]> {
  const groups = new Map<string, Result[]>();
  for (const result of results) {
    const group = groups.get(keyOf(result)) ?? [];
    groups.set(keyOf(result), group);
    group.push(result);
  }
  return groups;
}

function causeOf({ failure, diagnostics }: Result): string {
  const diagnostic = diagnostics.find(isRefusal);
  return (
    failure?.message ??
    (diagnostic ? `The endpoint says: ${describeDiagnostic(diagnostic)}` : 'The search was stopped.')
  );
}

/** A list with an item for each result. It has an id, by which the script keeps it open when it replaces it. */
function folded(id: string, results: Result[], item: (result: Result) => Content): Markup {
  return html`
    <details id="${id}"${results.length <= 3 && ' open'}>
      <summary>${plural(results.length, 'resource')}</summary>
      <ul>
        ${lazily(results.slice(0, MAX_NAMED), (result) => html`<li>${item(result)}</li>`)}
        ${results.length > MAX_NAMED && html`<li>and ${results.length - MAX_NAMED} more</li>`}
      </ul>
    </details>
  `;
}

function names(id: string, results: Result[], catalogue: Catalogue, withHomePages = false): Markup {
  return folded(id, results, ({ resourceId }) => {
    const resource = catalogue.describe(resourceId);
    const home = withHomePages && webAddress(resource.landingPage ?? resource.endpoint.institution.website);
    return [fullTitleOf(resource), home && html`: <a href="${home}" rel="noreferrer">${home}</a>`];
  });
}

export const mayRetry = (results: Result[]): Result[] => [
  ...withOutcome(results, 'failed'),
  ...withOutcome(results, 'stopped'),
];

function failures(view: View, catalogue: Catalogue, { id, results }: Search): Content {
  const byEndpoint = groupBy(
    mayRetry(results),
    ({ resourceId }) => catalogue.describe(resourceId).endpoint.url,
  );
  const retry = { action: `/search/${id}/retry`, isRepeatable: true };
  const groups = lazily(byEndpoint, ([url, failed]) => {
    const { name } = catalogue.describe(failed[0]?.resourceId ?? '').endpoint.institution;
    const causes = [...groupBy(failed, causeOf)];
    const messages = causes
      .slice(0, MAX_CAUSES)
      .map(
        ([cause, { length, 0: first }]) =>
          html`<p>${first?.failure ? failureText(first.failure) : cause}${causes.length > 1 && ` (${plural(length, 'resource')})`}</p>`,
      );
    return html`
      <div class="group">
        <h3>${name} <small>${url}</small></h3>
        ${messages}
        ${causes.length > MAX_CAUSES && html`<p>And ${plural(causes.length - MAX_CAUSES, 'other message')}.</p>`}
        ${names(`failed-${encodeURIComponent(url)}`, failed, catalogue)}
        ${form(view, { ...retry, hidden: { endpoint: url }, button: 'Try again', description: `Try again: ${name}` })}
      </div>
    `;
  });
  return (
    byEndpoint.size > 0 &&
    html`
      <h2>Failed or stopped</h2>
      ${byEndpoint.size > 1 && form(view, { ...retry, button: 'Try all again' })}
      ${groups}
    `
  );
}

function wayOut(view: View, problem: AccessProblem): Content {
  if (problem === 'login-required') return loginLink(view);
  if (problem === 'budget-spent') return link(view, '/account#licences', 'See your budgets');
  if (problem === 'not-admitted') return html`Quote your userID: <code>${view.identity?.user?.userID}</code>`;
  const [path, text] = ['identifier-missing', 'permission-missing'].includes(problem)
    ? ['/account', 'See what your login gives you']
    : ['/status', "See the endpoint's status"];
  return link(view, path, text);
}

function lockNotice(view: View, catalogue: Catalogue, result: Result, message: string): Content {
  const problem = result.accessProblem as AccessProblem;
  const resource = catalogue.describe(result.resourceId);
  if (problem === 'login-required' && view.identity?.user)
    return html`This was searched before you logged in. <button class="small" form="search">Search again with your login</button>`;
  if (result.termsUrl && problem !== 'login-required' && view.identity) {
    const decision = decideToken(view.identity, resource);
    return lockText(view, decision) ?? html`You have access now. <a href="${view.here}">Search again</a>`;
  }
  return [message, ' ', (problem !== 'not-admitted' || view.identity?.user?.userID) && wayOut(view, problem)];
}

function locks(view: View, catalogue: Catalogue, { results }: Search): Content {
  // All who must log in first do that together, whatever their licences ask for afterwards.
  const byReason = groupBy(withOutcome(results, 'locked'), (result) => {
    const centre = institutionOf(catalogue.describe(result.resourceId));
    if (result.accessProblem === 'not-admitted')
      return `${centre} has not admitted you. Ask ${centre} for access.`;
    return (
      accessMessageOf(
        result.accessProblem === 'login-required' ? { ...result, termsUrl: undefined } : result,
      ) ?? ''
    );
  });
  const groups = lazily(byReason, ([message, locked]) => {
    const [first] = locked as [Result];
    return html`
      <div class="group">
        ${notice('warning', lockNotice(view, catalogue, first, message))}
        ${names(`locked-${fingerprint(message).slice(0, 8)}`, locked, catalogue, true)}
      </div>
    `;
  });
  return byReason.size > 0 && html`<h2>Locked</h2>${groups}`;
}

/** The resources that were searched, and lack hits or have a doubtful number of them. */
export function incompleteSection(catalogue: Catalogue, { results }: Search): Content {
  const searched = [...withOutcome(results, 'hits'), ...withOutcome(results, 'none')];
  const incomplete = searched.filter((result) => result.state !== 'running' && problemOf(result));
  const list = folded(
    'incomplete-list',
    incomplete,
    (result) => `${fullTitleOf(catalogue.describe(result.resourceId))}: ${problemOf(result)}`,
  );
  return incomplete.length > 0 && html`<h2>Incomplete</h2><div class="group">${list}</div>`;
}

/** By the id of the element that holds each. */
export function problemSections(view: View, catalogue: Catalogue, search: Search): Record<string, Content> {
  const empty = withOutcome(search.results, 'none');
  const unsupported = withOutcome(search.results, 'unsupported');
  return {
    unsupported:
      unsupported.length > 0 &&
      html`
        <h2>Not searched</h2>
        <p>These cannot take this type of query.</p>
        ${names('unsupported-list', unsupported, catalogue)}
      `,
    locked: locks(view, catalogue, search),
    failed: failures(view, catalogue, search),
    none: empty.length > 0 && html`<h2>No hits</h2>${names('none-list', empty, catalogue)}`,
  };
}
