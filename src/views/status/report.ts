import { notesOf, type Endpoint } from '../../catalogue/model.js';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { entriesOf } from '../../health/activity.js';
import { causesOf, hasRestricted, type Health } from '../../health/endpoint-health.js';
import { REMARKS } from '../../sru/remarks.js';
import { withDescendants } from '../../sru/model.js';
import { takesTokens } from '../../tokens/decide-token.js';
import { plural, timeText } from '../components/text.js';
import { activityText } from './plot.js';

const MAX_NOTES = 200;

export const reportRoute = ({ url }: Endpoint): string =>
  `/status/report?endpoint=${encodeURIComponent(url)}`;

export const descriptionRemarks = (endpoint: Endpoint): string[] =>
  notesOf(endpoint).map(({ pid, message }) => (pid ? `${pid}: ${message}` : message));

export const replyRemarks = ({ activity }: Health): string[] =>
  entriesOf(activity?.remarks ?? {}).map(
    ([remark, count]) => `${REMARKS[remark]} (${plural(count, 'time')})`,
  );

/** Since when it is in its state, and when it last worked. */
export function history({ since, lastSuccessAt }: Health): string {
  if (since === undefined) return '';
  return `Since ${timeText(since)}. Last success: ${lastSuccessAt ? timeText(lastSuccessAt) : 'none known'}.`;
}

/** Whether tokens arrive, or why none is sent. */
export function tokenText({ endpoint, activity }: Health, { login }: Config): string {
  const { tokensSent = 0, tokensAccepted = 0, tokensRefused = 0, lastTokenAt, tokenTimes } = activity ?? {};
  const count = (number: number, what: string, at?: number): string =>
    `${number.toLocaleString('en')} ${what}${at ? ` (last ${timeText(at)})` : ''}`;
  if (tokensSent > 0)
    return `${[count(tokensSent, 'sent', lastTokenAt), count(tokensAccepted, 'accepted', tokenTimes?.accepted), count(tokensRefused, 'refused', tokenTimes?.refused)].join(', ')}.`;
  const restrictions = withDescendants(endpoint.resources).map(({ restriction }) => restriction);
  if (!hasRestricted(endpoint)) return 'None is sent, since its description restricts no resource.';
  if (!takesTokens(endpoint.url)) return 'None is sent, since it is not on https.';
  if (restrictions.every((one) => one === 'none' || one === 'unknown'))
    return 'None is sent, since its restrictions are unknown to us.';
  if (!login.saml && !login.shibboleth) return 'None is sent, since this aggregator offers no login.';
  return 'None was sent in the last day, since no user with access searched a restricted resource.';
}

function tokenRemarks(health: Health, site: Site, config: Config): string[] {
  const { endpoint, refusesTokens, keyProblem } = health;
  const keys = site.url('/.well-known/jwks.json');
  return [
    tokenText(health, config),
    hasRestricted(endpoint) &&
      `Tokens come in the header ${endpoint.tokenHeader}. Some proxies drop it, so check that it reaches the endpoint.`,
    refusesTokens &&
      `It refuses our tokens. Check that its clock is right, that it expects the audience ${endpoint.url} and the issuer ${site.publicUrl}, ` +
        `and that it has the key at ${keys}`,
    keyProblem && `It has not loaded our new signing key, which is at ${keys}`,
  ].filter((line) => typeof line === 'string');
}

/** One endpoint's state as plain text, for the operator to send to its centre. */
export function report(
  health: Health,
  { site, config }: { site: Site; config: Config },
  now: number,
  certificateExpiry: number | undefined,
): string {
  const { endpoint, state, reason, activity } = health;
  const section = (heading: string, lines: string[]): string[] => {
    const shown = lines.slice(0, MAX_NOTES).map((line) => `- ${line.replace(/\p{Cc}/gu, ' ')}`);
    return lines.length > 0
      ? [
          '',
          heading,
          ...shown,
          ...(lines.length > MAX_NOTES ? [`- and ${lines.length - MAX_NOTES} more`] : []),
        ]
      : [];
  };
  const day = (time: number): string => new Date(time).toISOString().slice(0, 10);
  return [
    `What the aggregator ${site.publicUrl} sees of the FCS endpoint ${endpoint.url}`,
    ...section(`State on ${day(now)}`, [
      `${state}. ${reason ?? ''} ${history(health)}`.trim(),
      ...(activity?.lastFailure
        ? [`The latest failure, at ${timeText(activity.lastFailure.at)}: ${activity.lastFailure.cause}`]
        : []),
      ...(activity ? [`In the last day: ${activityText(activity)}.`] : []),
      ...(certificateExpiry ? [`Its TLS certificate is valid until ${day(certificateExpiry)}.`] : []),
    ]),
    ...section('Tokens', tokenRemarks(health, site, config)),
    ...section(
      'Failures and diagnostics in the last day',
      (activity ? causesOf(activity) : []).map(([cause, count]) => `${cause} (${plural(count, 'time')})`),
    ),
    ...section('What we repaired or left out in its search replies', replyRemarks(health)),
    ...section('Remarks on its description', descriptionRemarks(endpoint)),
    '',
  ].join('\n');
}
