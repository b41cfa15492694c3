import Type, { type Static } from 'typebox';
import { hasRestricted, STATES, type Health } from '../../health/endpoint-health.js';
import { withDescendants } from '../../sru/model.js';
import { lazily } from '../../streaming/lazy-text.js';
import { selectField, textField } from '../components/fields.js';
import { badge } from '../components/notice.js';
import { table } from '../components/table.js';
import { link, plural, timeText } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { StatusParts } from './page.js';
import { duration, plot } from './plot.js';
import { descriptionRemarks, history, replyRemarks, reportRoute, tokenText } from './report.js';

export const Listing = Type.Object({
  text: Type.Optional(Type.String({ maxLength: 200 })),
  show: Type.Enum(['all', 'trouble', 'restricted'], { default: 'all' }),
  sort: Type.Enum(['health', 'name', 'requests', 'time'], { default: 'health' }),
});
export type Listing = Static<typeof Listing>;

const SHOWN = { all: 'All', trouble: 'With trouble', restricted: 'With restricted resources' };
const ORDERS = { health: 'Failing first', name: 'Name', requests: 'Most requests', time: 'Slowest' };

const hasTrouble = ({ reason, refusesTokens, keyProblem }: Health): boolean =>
  Boolean(reason ?? keyProblem) || refusesTokens;
const meanMs = ({ activity }: Health): number =>
  activity ? activity.execution.sumMs / activity.requests : 0;

/** The smallest comes first. */
const RANKS: Record<Listing['sort'], (health: Health) => number> = {
  health: ({ state, refusesTokens }) =>
    Math.min(Object.keys(STATES).indexOf(state), refusesTokens ? 0.5 : Infinity),
  name: () => 0,
  requests: ({ activity }) => -(activity?.requests ?? 0),
  time: (health) => -meanMs(health),
};

/** A cell's second line. What does not fit is in its title, and in the report. */
const secondLine = (text: string | undefined): Content =>
  text && html`<small class="one-line" title="${text}">${text}</small>`;

function endpointRow({ statistics, site, config, now }: StatusParts, health: Health): Content[] {
  const { endpoint, state, reason, since, activity, refusesTokens, keyProblem } = health;
  const { url, institution, resources } = endpoint;
  const notes = [...replyRemarks(health), ...descriptionRemarks(endpoint)];
  const { lastFailure, tokensSent = 0, tokensAccepted = 0, tokensRefused = 0 } = activity ?? {};
  const earlier = lastFailure && `Last failure ${timeText(lastFailure.at)}: ${lastFailure.cause}`;
  return [
    [
      html`<span class="one-line">${link({ site }, reportRoute(endpoint), institution.name)}</span>`,
      secondLine(url),
    ],
    [
      html`<span class="one-line" title="${history(health)}">${[
        badge(STATES[state].tone, state),
        since !== undefined && html` <small>since ${timeText(since)}</small>`,
        refusesTokens && [' ', badge('problem', 'Refuses tokens')],
        keyProblem && [' ', badge('warning', keyProblem)],
      ]}</span>`,
      secondLine(
        reason ??
          earlier ??
          (notes.length > 0 ? `${plural(notes.length, 'remark')}: ${notes[0]}` : undefined),
      ),
    ],
    withDescendants(resources).length,
    hasRestricted(endpoint) &&
      (tokensSent > 0
        ? html`<span class="one-line" title="${tokenText(health, config)}">${tokensSent} sent</span>${secondLine(`${tokensAccepted} accepted, ${tokensRefused} refused`)}`
        : html`none sent${secondLine(tokenText(health, config).replace(/^.*?since /, ''))}`),
    activity
      ? [
          plural(activity.requests, 'request'),
          secondLine(`${activity.failed} failed, ${duration(meanMs(health))}`),
        ]
      : 'none',
    activity && plot(statistics.hoursOf(url), now()),
  ];
}

export function endpointSection(
  parts: StatusParts,
  healths: Health[],
  { text = '', show, sort }: Listing,
): Markup {
  const { compare } = new Intl.Collator('en', { numeric: true });
  const shown = healths
    .filter(({ endpoint }) =>
      `${endpoint.institution.name} ${endpoint.url}`.toLowerCase().includes(text.trim().toLowerCase()),
    )
    .filter(
      (health) =>
        show === 'all' || (show === 'trouble' ? hasTrouble(health) : hasRestricted(health.endpoint)),
    )
    .sort(
      (a, b) =>
        RANKS[sort](a) - RANKS[sort](b) || compare(a.endpoint.institution.name, b.endpoint.institution.name),
    );
  const headings = ['Endpoint', 'Health', 'Resources', 'Tokens', 'Last day', 'By hour, UTC'];
  return html`
    <h2 id="endpoints">Endpoints</h2>
    <form class="fields" action="${parts.site.path('/status#endpoints')}">
      ${textField({ name: 'text', label: 'Name or URL', maxLength: 200, value: text, isOptional: true })()}
      ${selectField({ name: 'show', label: 'Show', choices: Object.entries(SHOWN), value: show })()}
      ${selectField({ name: 'sort', label: 'Order', choices: Object.entries(ORDERS), value: sort })()}
      <button>Apply</button>
    </form>
    <p class="quiet">A name leads to its report for the centre. Times are means. In a plot, upwards is the time of a request, and
      downwards, in red, the share that failed.</p>
    <div class="endpoints">${table(
      'Endpoints',
      headings,
      lazily(shown, (health) => endpointRow(parts, health)),
    )}</div>
  `;
}
