import type { Snapshot } from '../../../catalogue/catalogue.js';
import { supports, type Resource } from '../../../catalogue/model.js';
import type { Identity } from '../../../identity/identity.js';
import { inEnglish, languageName } from '../../../sru/languages.js';
import type { QueryType } from '../../../sru/model.js';
import { lazily } from '../../../streaming/lazy-text.js';
import { ACCESS_PROBLEMS, decideToken, type AccessProblem } from '../../../tokens/decide-token.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { loginLink, type View } from '../layout.js';

export interface FormState {
  query?: string;
  queryType?: QueryType;
  /** The ids of the selected resources. If it is undefined, all are selected. */
  selected?: Set<string>;
  /** Whether the list of resources starts collapsed, as it does when results are shown below it. */
  folded?: boolean;
}

const QUERY_TYPES: Record<QueryType, string> = {
  cql: 'Word or phrase',
  fcs: 'Advanced (FCS-QL)',
  lex: 'Lexical (LexCQL)',
};
const TYPES = Object.keys(QUERY_TYPES) as QueryType[];

export const titleOf = (resource: Resource): string => inEnglish(resource.title) ?? resource.pid;
export const institutionOf = (resource: Resource): string =>
  inEnglish(resource.institution) ?? resource.endpoint.institution.name;
const languagesOf = ({ languages }: Resource): string[] =>
  languages.map((code) => languageName(code) ?? code);

/** Explains an access problem, with a link that helps to solve it if there is one. */
export function explainProblem(view: View, problem: AccessProblem): Content {
  const link =
    problem === 'login-required'
      ? loginLink(view)
      : problem === 'identifier-missing' &&
        html`<a href="${view.site.path('/account')}">See what it released</a>`;
  return [ACCESS_PROBLEMS[problem], link && [' ', link]];
}

function accessBadge(identity: Identity, resource: Resource): { access: string; badge: Content } {
  const { problem } = decideToken(identity, resource);
  if (problem)
    return {
      access: 'restricted',
      badge: html`<span class="badge warning">Locked</span> <small>${ACCESS_PROBLEMS[problem]}</small>`,
    };
  if (resource.restriction === 'none')
    return { access: 'open', badge: html`<span class="badge good">Open</span>` };
  const disclosure =
    resource.restriction === 'authOnly'
      ? 'The centre learns only that you are logged in.'
      : 'The centre gets your userID and decides.';
  return {
    access: 'restricted',
    badge: html`<span class="badge">Restricted</span> <small>${disclosure}</small>`,
  };
}

function resourceItem(identity: Identity, resource: Resource, selected: FormState['selected']): Markup {
  const { access, badge } = accessBadge(identity, resource);
  const names = [...Object.values(resource.title), institutionOf(resource)].join(' ');
  const types = TYPES.filter((type) => supports(resource, type)).join(' ');
  const children = lazily(resource.children, (child) => resourceItem(identity, child, selected));
  return html`
<li><label class="resource" data-names="${names}" data-languages="${resource.languages.join(' ')}" data-access="${access}" data-types="${types}">
<input type="checkbox" name="resource" value="${resource.id}"${(selected?.has(resource.id) ?? true) && ' checked'}>
<span><strong>${titleOf(resource)}</strong> <small>${[institutionOf(resource), ...languagesOf(resource).slice(0, 5)].join(' · ')}</small><br>${badge}</span>
</label>${resource.children.length > 0 && html`<ul>${children}</ul>`}</li>`;
}

function filters(resources: Resource[]): Markup {
  const languages = [...new Set(resources.flatMap(({ languages }) => languages))]
    .map((code) => ({ code, name: languageName(code) ?? code }))
    .sort((a, b) => a.name.localeCompare(b.name));
  return html`<div id="filters" class="fields" hidden>
<label class="wide">Name <input type="search" id="filter-name"></label>
<label>Language <select id="filter-language"><option value="">Any</option>${lazily(languages, ({ code, name }) => html`<option value="${code}">${name}</option>`)}</select></label>
<label>Access <select id="filter-access"><option value="">Any</option><option value="open">Open</option><option value="restricted">Restricted</option></select></label>
<button type="button" id="select-all">Select all</button><button type="button" id="select-none">Select none</button>
</div>`;
}

export function searchForm(
  view: View,
  identity: Identity,
  snapshot: Snapshot,
  { query, queryType, selected, folded }: FormState,
): Markup {
  const all = [...snapshot.resources.values()];
  if (all.length === 0) {
    return html`<p class="notice warning">There is nothing to search yet. <a href="${view.site.path('/status')}">The status page</a> says why.</p>`;
  }
  const locked = all.filter((resource) => decideToken(identity, resource).problem).length;
  const offered = all.flatMap(({ examples }) => examples);
  const examples = TYPES.flatMap((type) => offered.find((example) => example.queryType === type) ?? []);
  const roots = snapshot.endpoints.flatMap(({ resources }) => resources);
  return html`${identity.user && !identity.user.userID && html`<p class="notice warning">You are logged in, but your institution released no identifier. Resources that need a personal identifier stay closed; all others are open to you. <a href="${view.site.path('/account')}">What to do</a></p>`}
<form id="search" method="post" action="${view.site.path('/search')}">
<div class="fields">
<label class="wide">Query <input type="search" name="query" value="${query}" required maxlength="${view.config.limits.queryLength}"></label>
<label>Query type <select name="queryType">${TYPES.map((type) => html`<option value="${type}"${type === queryType && ' selected'}>${QUERY_TYPES[type]}</option>`)}</select></label>
<button class="primary">Search</button>
</div>
${examples.length > 0 && html`<p class="actions quiet">Examples: ${examples.map((example) => html`<a href="${view.site.path('/search')}?queryType=${example.queryType}&amp;query=${encodeURIComponent(example.query)}"><code>${example.query}</code></a>`)}</p>`}
<details${!folded && ' open'}>
<summary>Resources: <span id="selected-count">${selected?.size ?? all.length}</span> of ${all.length} selected${locked > 0 && `, ${locked} locked`}</summary>
${filters(all)}
<ul class="resources">${lazily(roots, (resource) => resourceItem(identity, resource, selected))}</ul>
</details>
</form>`;
}
