import type { Snapshot } from '../../catalogue/catalogue.js';
import type { Licence, Resource } from '../../catalogue/model.js';
import { fullTitleOf, institutionOf } from '../../catalogue/names.js';
import { termsRoute } from '../../licences/access.js';
import { leftOf } from '../../licences/budgets.js';
import { hasBudget, licencesFor } from '../../licences/coverage.js';
import { withDescendants } from '../../sru/model.js';
import { lazily, type Lazy } from '../../streaming/lazy-text.js';
import { ACCESS_PROBLEMS, type TokenDecision } from '../../tokens/decide-token.js';
import { badge } from '../components/notice.js';
import { table } from '../components/table.js';
import { joined, link, plural } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';

// What other pages say of licences.

const MAX_NAMED = 5;

/** A licence's limits in words, with what this user has left of them. */
export async function* limitsText(view: View, licence: Licence): AsyncGenerator<Content> {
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

export const ADMISSION_TEXTS = {
  login: 'Every login',
  accept: 'Whoever accepts the terms',
  approve: 'Whoever accepts the terms and is approved',
};

/** A link to a licence's terms, from which the user comes back to the present search. */
const termsLink = (view: View, { resource }: Licence, text: string): Markup =>
  link(view, termsRoute(resource, { redirect: view.here }), text);

/** What a lock says: why, and for a licence what it asks, the way to its terms, and whom to contact. */
export function lockText(view: View, { problem, licence }: TokenDecision): Content {
  if (!problem || !licence) return problem && ACCESS_PROBLEMS[problem];
  const [asks, way] =
    licence.admission === 'approve'
      ? ['Its owner admits researchers who accept its terms and apply.', 'Read the terms and apply']
      : ['It is open to researchers who accept its terms.', 'Read and accept the terms'];
  const isNeeded = problem === 'licence-needed';
  const wayOn = termsLink(view, licence, isNeeded ? way : 'See its terms');
  return [
    isNeeded ? asks : ACCESS_PROBLEMS[problem],
    ' ',
    wayOn,
    '.',
    licence.contact && html` Contact: <bdi>${licence.contact}</bdi>`,
  ];
}

/** Every resource that has a licence of its own. */
export function licensedResources({ endpoints }: Snapshot): { resource: Resource; licence: Licence }[] {
  return endpoints.flatMap(({ licences, resources }) =>
    (licences.size > 0 ? withDescendants(resources) : []).flatMap((resource) => {
      const licence = licences.get(resource.pid);
      return licence ? { resource, licence } : [];
    }),
  );
}

export function licenceTable(view: View, snapshot: Snapshot): Content {
  const rows = lazily(licensedResources(snapshot), ({ resource, licence }) => [
    link(view, termsRoute(resource.id), fullTitleOf(resource)),
    institutionOf(resource),
    ADMISSION_TEXTS[licence.admission ?? 'login'],
    limitsText(view, licence),
  ]);
  return html`
    <p>A day's budget is new at 00:00 UTC, and a year's on 1 January. Counting hits is free, and so is reading lines
      again that you have loaded.</p>
    ${table('Licences', ['Resource', 'Institution', 'Open to', 'Limits'], rows, 'No resource has a licence.')}
  `;
}
