import type { Snapshot } from '../../catalogue/catalogue.js';
import { covers } from '../../catalogue/cover.js';
import { withDescendants } from '../../sru/model.js';
import { supports, type Resource } from '../../catalogue/model.js';
import { institutionOf, languagesOf, nameOfLanguage, titleOf } from '../../catalogue/names.js';
import type { Identity } from '../../identity/identity.js';
import { eachTextOnce } from '../../search/plan.js';
import { inEnglish } from '../../sru/languages.js';
import { webAddress } from '../../sru/links.js';
import { lazily } from '../../streaming/lazy-text.js';
import { decideToken } from '../../tokens/decide-token.js';
import { badge } from '../components/notice.js';
import { plural } from '../components/text.js';
import { attributes, html, type Content, type Markup } from '../html.js';
import { licenceNote, lockText } from '../licences/notes.js';
import type { View } from '../page.js';
import { keyOf, rootsOf, type Choice } from './choice.js';

/** Open resources have none, since they are most. */
function accessBadge(view: View, identity: Identity, resource: Resource): Content {
  const decision = decideToken(identity, resource);
  if (decision.problem)
    return html` ${badge('warning', 'Locked')} <small>${lockText(view, decision)}</small>`;
  if (resource.restriction === 'none') return undefined;
  const disclosure =
    resource.restriction === 'authOnly'
      ? 'The centre learns only that you are logged in.'
      : 'The centre gets your userID and decides.';
  return html` ${badge('neutral', 'Restricted')} <small>${disclosure}</small>`;
}

const hasMixedParts = (resource: Resource, choice: Choice): boolean =>
  resource.children.some((part) => choice.has(part) !== choice.has(resource) || hasMixedParts(part, choice));

const ancestorsOf = ({ parent }: Resource): Resource[] => (parent ? [...ancestorsOf(parent), parent] : []);

/** The `data-` attributes are for the filters and for the script that keeps parents and parts in step. */
function item(view: View, identity: Identity, resource: Resource, choice: Choice): Markup {
  const { parent, children, title, description } = resource;
  const access = accessBadge(view, identity, resource);
  const about = inEnglish(description);
  const home = webAddress(resource.landingPage);
  const otherTexts = [...Object.values(title), ...Object.values(description)].filter(
    (text) => text !== about && text !== titleOf(resource),
  );
  const data = attributes({
    'data-key': keyOf(resource),
    'data-languages': resource.languages.join(' '),
    'data-words': otherTexts.join(' ') || undefined,
    'data-types': parent
      ? undefined
      : (['fcs', 'lex'] as const).filter((type) => supports(resource, type)).join(' '),
    // The depths of the resources above it whose search finds its text.
    'data-covered':
      ancestorsOf(resource)
        .flatMap((above, depth) => (covers(above, resource) ? depth : []))
        .join(' ') || undefined,
    'data-locked': decideToken(identity, resource).problem ? '' : undefined,
    'data-same': parent?.restriction === resource.restriction ? '' : undefined,
    'data-restricted': access ? '' : undefined,
  });
  const facts = languagesOf(resource);
  const parts = lazily(children, (part) => item(view, identity, part, choice));
  const isTicked = choice.has(resource);
  const box = html`<input type="checkbox" name="resource" value="${resource.id}"${isTicked && ' checked'}>`;
  const homeLink =
    home &&
    html` <a href="${home}" rel="noreferrer" aria-label="Home page of ${titleOf(resource)}">Home page</a>`;
  const partList =
    children.length > 0 &&
    html`
      <details${hasMixedParts(resource, choice) && ' open'}>
        <summary>${plural(children.length, 'part')}</summary>
        <ul>${parts}</ul>
      </details>
    `;
  return html`
    <li${data}>
      <label>${box}${titleOf(resource)}</label>${access}${licenceNote(view, resource)}
      <p>${facts}${about && ` — ${about}`}${homeLink}</p>
      ${partList}
    </li>
  `;
}

/** Hidden until the script shows them. They hide resources, and never change what is ticked. */
function filters(resources: Resource[]): Markup {
  const languages = [...new Set(resources.flatMap(({ languages }) => languages))]
    .map((code) => ({ code, name: nameOfLanguage(code) }))
    .sort((a, b) => a.name.localeCompare(b.name));
  const options = lazily(languages, ({ code, name }) => html`<option value="${code}">${name}</option>`);
  return html`
    <div id="filters" hidden>
      <div class="fields">
        <label class="wide">Name or description <input type="search" id="filter-name"></label>
        <label>Language <select id="filter-language"><option value="">Any</option>${options}</select></label>
        <label>Access
          <select id="filter-access">
            <option value="">Any</option>
            <option value="open">Open</option>
            <option value="restricted">Restricted</option>
          </select>
        </label>
        <div class="choices"><label><input type="checkbox" id="filter-selected"> Show selected</label></div>
      </div>
      <p class="actions">
        <span id="shown-count" role="status"></span>
        <button type="button" id="select-only">Select only these</button>
        <button type="button" id="select-all">Select all</button>
        <button type="button" id="select-none">Select none</button>
      </p>
    </div>
  `;
}

/** A list of up to so many resources is not folded. */
const MAX_UNFOLDED = 30;

export function resourceTree(view: View, identity: Identity, snapshot: Snapshot, choice: Choice): Markup {
  const { compare } = new Intl.Collator('en', { numeric: true });
  const byCentre = new Map<string, Resource[]>();
  for (const root of rootsOf(snapshot).sort((a, b) => compare(titleOf(a), titleOf(b))))
    if (!byCentre.get(institutionOf(root))?.push(root)) byCentre.set(institutionOf(root), [root]);
  const { size } = snapshot.resources;
  const centres = lazily(
    [...byCentre].sort(([a], [b]) => compare(a, b)),
    ([name, roots]) => {
      const chosen = withDescendants(roots).filter((resource) => choice.has(resource));
      const selected = eachTextOnce(chosen).length;
      const isOpen = size <= MAX_UNFOLDED || (selected > 0 && choice.size < size / 10);
      const languages = languagesOf({ languages: [...new Set(roots.flatMap((root) => root.languages))] });
      return html`
      <details class="centre"${isOpen && ' open'}>
        <summary><b>${name}</b> <small>${languages} · <span>${selected}</span> selected</small></summary>
        <ul>${lazily(roots, (root) => item(view, identity, root, choice))}</ul>
      </details>
    `;
    },
  );
  return html`${filters([...snapshot.resources.values()])}<div class="resources">${centres}</div>`;
}
