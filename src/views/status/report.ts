import { notesOf, type Endpoint } from '../../catalogue/model.js';
import type { Site } from '../../config/site.js';
import { entriesOf } from '../../health/activity.js';
import { causesOf, type Health } from '../../health/endpoint-health.js';
import { REMARKS } from '../../sru/remarks.js';
import { plural } from '../components/text.js';
import { activityText } from './plot.js';

const MAX_NOTES = 200;

export const descriptionRemarks = (endpoint: Endpoint): string[] =>
  notesOf(endpoint).map(({ pid, message }) => (pid ? `${pid}: ${message}` : message));

export const replyRemarks = ({ activity }: Health): string[] =>
  entriesOf(activity?.remarks ?? {}).map(
    ([remark, count]) => `${REMARKS[remark]} (${plural(count, 'time')})`,
  );

function tokenRemarks({ endpoint, activity, refusesTokens, keyProblem }: Health, site: Site): string[] {
  const keys = site.url('/.well-known/jwks.json');
  return [
    refusesTokens &&
      `It refuses our tokens (${plural(activity?.tokensRefused ?? 0, 'time')}). Check that its clock is right, ` +
        `that it expects the audience ${endpoint.url} and the issuer ${site.publicUrl}, ` +
        `and that it has the key at ${keys}`,
    keyProblem && `It has not loaded our new signing key, which is at ${keys}`,
  ].filter((line) => typeof line === 'string');
}

/** One endpoint's state as plain text, for the operator to send to its centre. */
export function report(
  health: Health,
  site: Site,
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
      `${state}. ${reason ?? ''}`.trim(),
      ...(activity ? [`In the last day: ${activityText(activity)}.`] : []),
      ...(certificateExpiry ? [`Its TLS certificate is valid until ${day(certificateExpiry)}.`] : []),
    ]),
    ...section('Tokens', tokenRemarks(health, site)),
    ...section(
      'Failures and diagnostics in the last day',
      (activity ? causesOf(activity) : []).map(([cause, count]) => `${cause} (${plural(count, 'time')})`),
    ),
    ...section('What we repaired or left out in its search replies', replyRemarks(health)),
    ...section('Remarks on its description', descriptionRemarks(endpoint)),
    '',
  ].join('\n');
}
