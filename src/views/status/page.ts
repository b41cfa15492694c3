import { STATES, type Health, type HealthParts } from '../../health/endpoint-health.js';
import { publicName } from '../../health/expiries.js';
import type { SourceStatus } from '../../identity/federation/source.js';
import { badge, notice } from '../components/notice.js';
import { table } from '../components/table.js';
import { code, plural, time } from '../components/text.js';
import { html, type Content } from '../html.js';
import type { Page } from '../page.js';
import { concernsOf, withoutPaths, type AttentionParts, type Concern } from './attention.js';
import { endpointSection, type Listing } from './endpoints.js';

export type StatusParts = HealthParts & AttentionParts;

const remark = (text: Content): Content => text && html`<br><small>${text}</small>`;

function remarks(summary: string, lines: string[]): Content {
  const items = lines.slice(0, 50).map((line) => html`<li>${line}</li>`);
  return lines.length > 0 && html`<details><summary>${summary}</summary><ul>${items}</ul></details>`;
}

function sourceRow({
  name,
  usable,
  tried,
  problem,
  warning,
  providers,
  skipped,
  checkedAt,
  validUntil,
}: SourceStatus): Content[] {
  let health = badge('good', 'Loaded');
  if (!tried) health = badge('warning', 'Loading');
  else if (problem)
    health = usable ? badge('warning', 'Using the last good copy') : badge('problem', 'Unusable');
  return [
    html`<code>${publicName(name)}</code>`,
    [health, remark(withoutPaths(problem)), remark(warning), remarks(`${skipped.length} left out`, skipped)],
    providers,
    time(checkedAt),
    validUntil ? time(validUntil) : 'no end',
  ];
}

function summary({ statistics, federation }: StatusParts, healths: Health[]): string {
  const counts = Object.keys(STATES).flatMap((name) => {
    const { length } = healths.filter(({ state }) => state === name);
    return length > 0 ? `${length} ${name.toLowerCase()}` : [];
  });
  const searches = statistics.searchesInLast(24 * 60);
  const providers = federation.status().reduce((sum, source) => sum + source.providers, 0);
  return [
    `${plural(healths.length, 'endpoint')}${counts.length > 0 ? `: ${counts.join(', ')}` : ''}.`,
    `${searches.toLocaleString('en')} ${searches === 1 ? 'search' : 'searches'} in the last day.`,
    `${plural(providers, 'identity provider')}.`,
  ].join(' ');
}

const SHOWN_CONCERNS = 3;

function attention(concerns: Concern[]): Content {
  if (concerns.length === 0) return notice('good', 'Nothing needs attention.');
  // Each kind is cut by itself, so that many failing endpoints do not hide a certificate that is about to expire.
  const lists = (['problem', 'warning'] as const).map((kind) => {
    const notices = concerns.filter(({ tone }) => tone === kind).map(({ text }) => notice(kind, text));
    const rest = notices.slice(SHOWN_CONCERNS);
    return [
      notices.slice(0, SHOWN_CONCERNS),
      rest.length > 0 && html`<details><summary>${rest.length} more</summary>${rest}</details>`,
    ];
  });
  return html`<h2>Needs attention</h2>${lists}`;
}

export function statusPage(
  parts: StatusParts,
  healths: Health[],
  isDatabaseDown: boolean,
  listing: Listing,
): Page {
  const sources = parts.federation.status().map(sourceRow);
  const keys = parts.keys.all.map(({ kid, createdAt }, index) => [
    code(kid),
    index === 0 ? 'active' : 'not yet retired',
    time(createdAt),
  ]);
  return {
    title: 'Status',
    body: html`
      <p>${summary(parts, healths)}</p>
      ${attention(concernsOf(parts, healths, isDatabaseDown))}
      ${endpointSection(parts, healths, listing)}
      <h2>Login metadata</h2>
      ${table('Login metadata', ['Source', 'Health', 'Providers', 'Checked', 'Valid until'], sources)}
      <h2>Signing keys</h2>
      ${table('Signing keys', ['Key', 'Use', 'Made'], keys)}
    `,
  };
}
