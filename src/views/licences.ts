import type { Snapshot } from '../catalogue/catalogue.js';
import type { Licence, Resource } from '../catalogue/model.js';
import { fullTitleOf, institutionOf } from '../catalogue/names.js';
import { leftOf } from '../licences/budgets.js';
import { hasBudget, licenceOf, licencesFor } from '../licences/coverage.js';
import { isOwner } from '../licences/licences.js';
import { withDescendants } from '../sru/model.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import { dangerousAction } from './components/dangerous-action.js';
import { numberField, selectField, type Choices } from './components/fields.js';
import { form } from './components/form.js';
import { badge } from './components/notice.js';
import { table } from './components/table.js';
import { joined, link, plural } from './components/text.js';
import { html, type Content, type Markup } from './html.js';
import type { Page, View } from './page.js';

export const MOST_WORDS = 10_000;
export const MOST_HITS = 1_000_000_000;
const MAX_NAMED = 5;

/** A licence's limits in words, with what this user has left of them. */
async function* limitsText(view: View, licence: Licence): AsyncGenerator<Content> {
  const { wordsPerHit, hitsPerDay, hitsPerYear, scripts } = licence;
  const uses = hasBudget(licence) ? await view.licenceUses() : undefined;
  const left = uses && leftOf(licence, uses);
  const budget = (hits: number | undefined, period: string, rest: number | undefined): string | undefined =>
    hits === undefined
      ? undefined
      : `${plural(hits, 'hit')} a ${period}${rest === undefined ? '' : ` (${rest.toLocaleString('en')} left)`}`;
  const limits = [
    wordsPerHit && `at most ${plural(wordsPerHit, 'word')} in a hit`,
    budget(hitsPerDay, 'day', left && Math.min(left.today, left.thisYear)),
    budget(hitsPerYear, 'year', left?.thisYear),
    scripts === false && 'no scripts',
  ];
  yield limits.filter(Boolean).join(', ') || 'no limits';
}

/** What stands beside a resource. */
export function licenceNote(view: View, resource: Resource): Content {
  const licences = resource.restriction === 'none' ? [] : licencesFor(resource);
  const texts = licences.slice(0, MAX_NAMED).map((licence) => limitsText(view, licence));
  return licences.length > 0 && html` ${badge('neutral', 'Licence')} <small>${joined(texts, '; ')}</small>`;
}

/** Says before "Download all hits" which budgets it spends. */
export async function* budgetNote(view: View, resources: Lazy<Resource>): AsyncGenerator<Markup> {
  const titles = new Map<Licence, string>();
  for await (const resource of view.identity?.user ? resources : []) {
    for (const licence of resource.restriction === 'none' ? [] : licencesFor(resource).filter(hasBudget))
      if (!titles.has(licence)) titles.set(licence, fullTitleOf(resource));
  }
  if (titles.size === 0) return;
  const named = [...titles]
    .slice(0, MAX_NAMED)
    .map(([licence, title]) => [title, ': ', limitsText(view, licence)]);
  const others = titles.size > MAX_NAMED && link(view, '/licences', `, and ${titles.size - MAX_NAMED} more`);
  yield html`<p class="quiet">"Download all hits" begins again at the first hit, and spends your budget at ${joined(named, '; ')}${others}.</p>`;
}

/** Every resource that has a licence of its own. */
export function licenceTable(view: View, { endpoints }: Snapshot): Content {
  const licensed = endpoints.flatMap(({ licences, resources }) =>
    licences.size > 0 ? withDescendants(resources).filter(({ pid }) => licences.has(pid)) : [],
  );
  const rows = lazily(licensed, (resource) => {
    const licence = licenceOf(resource);
    return [fullTitleOf(resource), institutionOf(resource), licence && limitsText(view, licence)];
  });
  return html`
    <p>A day's budget is new at 00:00 UTC, and a year's on 1 January. Counting hits is free, and so is reading lines
      again that you have loaded.</p>
    ${table('Licences', ['Resource', 'Institution', 'Limits'], rows, 'No resource has a licence.')}
  `;
}

const SCRIPTS: Choices = [
  ['true', 'Allowed'],
  ['false', 'Only in the browser'],
];

function licenceCard(view: View, resource: Resource): Markup {
  const own = resource.endpoint.licences.get(resource.pid);
  const title = fullTitleOf(resource);
  const hidden = { resource: resource.id };
  const fields = [
    numberField({
      name: 'wordsPerHit',
      label: 'Words per hit',
      min: 1,
      max: MOST_WORDS,
      value: own?.wordsPerHit,
    }),
    numberField({
      name: 'hitsPerDay',
      label: 'Hits per day',
      min: 1,
      max: MOST_HITS,
      value: own?.hitsPerDay,
    }),
    numberField({
      name: 'hitsPerYear',
      label: 'Hits per year',
      min: 1,
      max: MOST_HITS,
      value: own?.hitsPerYear,
    }),
    selectField({ name: 'scripts', label: 'Scripts', choices: SCRIPTS, value: String(own?.scripts ?? true) }),
  ];
  const state = licenceOf(resource) ? 'The licence of a resource above it holds.' : 'It has no licence.';
  const deletion = {
    action: '/licences/delete',
    hidden,
    button: 'Delete licence',
    description: `Delete licence: ${title}`,
  };
  return html`
    <section class="card">
      <h3>${title} <small>${resource.pid}</small></h3>
      ${!own && html`<p class="quiet">${state}</p>`}
      ${form(view, { action: '/licences', hidden, fields, button: 'Save licence', description: `Save licence: ${title}` })}
      ${own && dangerousAction(view, deletion)}
    </section>
  `;
}

export function licencesPage(view: View, snapshot: Snapshot): Page {
  const owned = snapshot.endpoints
    .filter((endpoint) => isOwner(view.identity?.user, endpoint))
    .flatMap(({ resources }) => withDescendants(resources))
    .filter(({ restriction }) => restriction !== 'none');
  const editor = html`
    <h2>Your restricted resources</h2>
    <p>An empty field sets no limit. Hits are counted for each person. A licence also covers its resource's restricted
      parts, unless they have their own.</p>
    ${lazily(owned, (resource) => licenceCard(view, resource))}
    <h2>All licences</h2>
  `;
  return { title: 'Licences', body: [owned.length > 0 && editor, licenceTable(view, snapshot)] };
}
