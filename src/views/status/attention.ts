import type { Clock } from '../../clock.js';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { STATES, type Health } from '../../health/endpoint-health.js';
import { EXPIRY_KINDS, expiriesOf, isNear, publicName, type ExpiryParts } from '../../health/expiries.js';
import type { LogOutput } from '../../log/output.js';
import { link, plural, time } from '../components/text.js';
import { html, type Content } from '../html.js';
import { history, reportRoute } from './report.js';

export interface AttentionParts extends ExpiryParts {
  config: Config;
  site: Site;
  logOutput: LogOutput | undefined;
  now: Clock;
}

export interface Concern {
  tone: 'problem' | 'warning';
  text: Content;
}

export const withoutPaths = (problem: string | undefined): string | undefined =>
  problem?.replace(/'\/[^']*'/g, 'the file');

function* ofService(
  { logOutput, catalogue, federation }: AttentionParts,
  isDatabaseDown: boolean,
): Generator<Concern> {
  if (isDatabaseDown)
    yield {
      tone: 'problem',
      text: html`The database cannot be reached or written, so logins and other changes fail. Its disk may be full.
        The log has the cause.`,
    };
  if (logOutput?.problem)
    yield {
      tone: 'problem',
      text: `The log cannot be written, and ${plural(logOutput.lostLines, 'line')} of it got lost. Its disk may be full.`,
    };
  for (const { name, problem, usable } of federation.status()) {
    const what = usable ? 'cannot be refreshed' : 'is unusable, so its logins fail';
    if (problem)
      yield {
        tone: usable ? 'warning' : 'problem',
        text: html`The login metadata <code>${publicName(name)}</code> ${what}: ${withoutPaths(problem)}`,
      };
  }
  if (catalogue.registry?.problem)
    yield {
      tone: 'warning',
      text: `The Centre Registry could not be read, so its list is stale. ${catalogue.registry.problem}`,
    };
}

const MAX_NAMED = 100;

function* ofShortKeys({ config: { login }, federation }: AttentionParts): Generator<Concern> {
  for (const isAllowed of [false, true]) {
    const providers = federation
      .withShortKeys()
      .filter(({ entityID }) => login.saml?.allowShortKeys.includes(entityID) === isAllowed);
    if (providers.length === 0) continue;
    const names = providers
      .slice(0, MAX_NAMED)
      .map(({ entityID }, index) => html`${index > 0 && ', '}<code>${entityID}</code>`);
    const outcome = isAllowed
      ? 'They are accepted, since they are in login.saml.allowShortKeys'
      : 'Logins signed with it are refused. Ask for a longer key, or add the provider to login.saml.allowShortKeys';
    yield {
      tone: 'warning',
      text: html`A signing key has under 2,048 bits at ${plural(providers.length, 'identity provider')}.
        ${outcome}: ${names}`,
    };
  }
}

function* ofExpiries(parts: AttentionParts): Generator<Concern> {
  const now = parts.now();
  for (const { kind, name, expiresAt } of expiriesOf(parts).filter((expiry) => isNear(expiry, now))) {
    const { what, remedy } = EXPIRY_KINDS[kind];
    const isOver = expiresAt <= now;
    yield {
      tone: isOver ? 'problem' : 'warning',
      text: html`${what} <code>${name}</code> ${isOver ? 'expired' : 'expires'} on ${time(expiresAt)}. ${remedy}`,
    };
  }
}

function* ofEndpoint(site: Site, health: Health): Generator<Concern> {
  const { endpoint, state, reason, refusesTokens, keyProblem } = health;
  const name = html`${link({ site }, reportRoute(endpoint), endpoint.institution.name)} (<code>${endpoint.url}</code>)`;
  if (reason)
    yield {
      tone: STATES[state].tone === 'problem' ? 'problem' : 'warning',
      text: html`${name} ${state !== 'Needs attention' && 'is '}${state.toLowerCase()}. ${reason} ${history(health)}`,
    };
  if (refusesTokens)
    yield {
      tone: 'problem',
      text: html`${name} refuses our tokens, so its restricted resources stay closed. A proxy there may drop the header ${endpoint.tokenHeader}. Run
        <code>check-endpoint</code> to learn more.`,
    };
  if (keyProblem)
    yield {
      tone: 'warning',
      text: html`${name} has not loaded the new signing key. Ask the centre to load it.`,
    };
}

/** What the operator should look at. */
export function concernsOf(parts: AttentionParts, healths: Health[], isDatabaseDown: boolean): Concern[] {
  return [
    ...ofService(parts, isDatabaseDown),
    ...ofShortKeys(parts),
    ...ofExpiries(parts),
    ...healths.flatMap((health) => [...ofEndpoint(parts.site, health)]),
  ];
}
