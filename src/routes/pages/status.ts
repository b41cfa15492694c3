import { basename } from 'node:path';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { isStale, notesOf, type Endpoint } from '../../catalogue/model.js';
import type { DatabaseHealth } from '../../database/health.js';
import type { Federation } from '../../identity/federation/federation.js';
import type { SourceStatus } from '../../identity/federation/source.js';
import type { LogOutput } from '../../log/output.js';
import type { Fetcher } from '../../search/fetching/fetcher.js';
import type { Statistics } from '../../search/statistics/statistics.js';
import { withDescendants } from '../../sru/model.js';
import { lazily } from '../../streaming/lazy-text.js';
import type { KeyChoice } from '../../tokens/key-choice.js';
import type { KeyRing } from '../../tokens/key-ring.js';
import { html, type Content } from '../../xml/markup.js';
import { plural, table, time, type Page } from './layout.js';

export interface StatusParts {
  catalogue: Catalogue;
  federation: Federation;
  fetcher: Fetcher;
  statistics: Statistics;
  keys: KeyRing;
  keyChoice: KeyChoice;
  databaseHealth: DatabaseHealth;
  logOutput: LogOutput | undefined;
}

const state = (tone: 'good' | 'warning' | 'problem', text: string): Content =>
  html`<span class="badge ${tone}">${text}</span>`;
const remark = (text: Content): Content => text && html`<br><small>${text}</small>`;

function remarks(summary: string, lines: string[]): Content {
  return (
    lines.length > 0 &&
    html`<details><summary>${summary}</summary><ul>${lines.slice(0, 50).map((line) => html`<li>${line}</li>`)}</ul></details>`
  );
}

function endpointRow({ fetcher, statistics, keyChoice, keys }: StatusParts, endpoint: Endpoint): Content[] {
  const { url, scan, institution, resources } = endpoint;
  const skipReason = fetcher.skipReasonFor(url);
  const activity = statistics.activityOf(url);
  const failed = Object.values(activity?.failures ?? {}).reduce((sum, count) => sum + count, 0);
  const oldKey = keyChoice.lagging(url);
  const notes = notesOf(endpoint).map(({ pid, message }) => (pid ? `${pid}: ${message}` : message));

  let health = state('good', 'Working');
  if (!scan) health = state('warning', 'Being scanned');
  else if (skipReason) health = state('problem', 'Skipped');
  else if (scan.failure) health = isStale(endpoint) ? state('warning', 'Stale') : state('problem', 'Failing');
  return [
    [institution.name, remark(html`<code>${url}</code>`)],
    [
      health,
      oldKey && [
        ' ',
        state('warning', keys.find(oldKey) ? 'Lags on an older key' : 'Last took a retired key'),
      ],
      remark(skipReason?.message ?? scan?.failure?.message),
      remarks(plural(notes.length, 'remark'), notes),
    ],
    withDescendants(resources).length,
    time(scan?.describedAt),
    activity
      ? `${plural(activity.requests, 'request')}, ${failed} failed, mean ${Math.round(activity.execution.sumMs / activity.requests)} ms`
      : 'none',
  ];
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
  // The page is public, so it shows a local file's name but not its path.
  const shown = /^https?:/i.test(name) ? name : basename(name);
  let health = state('good', 'Loaded');
  if (!tried) health = state('warning', 'Loading');
  else if (problem)
    health = usable ? state('warning', 'Using the last good copy') : state('problem', 'Unusable');
  return [
    html`<code>${shown}</code>`,
    [
      health,
      remark(problem?.replace(/'\/[^']*'/g, 'the file')),
      remark(warning),
      remarks(`${skipped.length} left out`, skipped),
    ],
    providers,
    time(checkedAt),
    validUntil ? time(validUntil) : 'no end',
  ];
}

export async function statusPage(parts: StatusParts): Promise<Page> {
  const { catalogue, federation, keys } = parts;
  const { registry } = catalogue;
  const endpoints = lazily(catalogue.snapshot.endpoints, (endpoint) => endpointRow(parts, endpoint));
  return {
    title: 'Status',
    body: html`${(await parts.databaseHealth.problem()) && html`<p class="notice problem">The database cannot be reached or written, so logins and other changes fail. Its disk may be full. The log has the cause.</p>`}
${parts.logOutput?.problem && html`<p class="notice problem">The log cannot be written, and ${plural(parts.logOutput.lostLines, 'line')} of it got lost. Its disk may be full.</p>`}
<h2>Endpoints</h2>
${registry?.problem && html`<p class="notice warning">The Centre Registry could not be read, so its list is stale. ${registry.problem}</p>`}
${table('Endpoints', ['Endpoint', 'Health', 'Resources', 'Described', 'Recent searches'], endpoints)}
<h2>Login metadata</h2>
${table('Login metadata', ['Source', 'Health', 'Providers', 'Checked', 'Valid until'], federation.status().map(sourceRow))}
<h2>Signing keys</h2>
${table(
  'Signing keys',
  ['Key', 'Use', 'Made'],
  keys.all.map(({ kid, createdAt }, index) => [
    html`<code>${kid}</code>`,
    index === 0 ? 'active' : 'not yet retired',
    time(createdAt),
  ]),
)}`,
  };
}
