import type { EndpointActivity } from '../../health/activity.js';
import type { HourFigures } from '../../health/statistics.js';
import { plural } from '../components/text.js';
import { attributes, html, type Markup } from '../html.js';

const STEP = 6;
const AXIS = 18;
const BELOW_AXIS = 9;
const LABEL_HEIGHT = 11;

export const duration = (ms: number): string =>
  ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;

/** A bar for each hour: upwards the mean time of a request, and downwards the share of them that failed. */
export function plot(hours: HourFigures[], now: number): Markup {
  const means = hours.map(({ requests, sumMs }) => (requests > 0 ? sumMs / requests : 0));
  const shares = hours.map(({ requests, failed }) => (requests > 0 ? failed / requests : 0));
  const slowest = Math.max(...means);
  const bars = (values: number[], from: number, full: number): string =>
    values
      .map((value, hour) =>
        value > 0
          ? `M${hour * STEP} ${from}h${STEP - 1}v${Math.sign(full) * Math.ceil(value * Math.abs(full))}h${1 - STEP}z`
          : '',
      )
      .join('');
  const width = hours.length * STEP;
  const height = AXIS + 1 + BELOW_AXIS + LABEL_HEIGHT;
  const ticks = hours.map((_hour, index) => {
    const hour = (new Date(now).getUTCHours() + 1 + index) % 24;
    return hour % 6 === 0 && html`<text x="${index * STEP}" y="${height - 1}">${hour}h</text>`;
  });
  const failing = shares.filter(Boolean).length;
  const label = `Mean time in the slowest hour: ${duration(slowest)}. Hours with failures: ${failing}.`;
  const times = means.map((ms) => ms / slowest);
  return html`
    <svg class="plot" role="img" aria-label="${label}" viewBox="0 0 ${width} ${height}"${attributes({ width, height })}>
      <path class="axis" d="M0 ${AXIS}h${width}v1H0z"/>
      <path class="time" d="${bars(times, AXIS, -AXIS)}"/>
      <path class="failed" d="${bars(shares, AXIS + 1, BELOW_AXIS)}"/>
      <title>${label}</title>
      ${ticks}
    </svg>
  `;
}

/** Such as "12 requests, 1 failed, mean 80 ms". */
export function activityText({ requests, failed, execution }: EndpointActivity): string {
  const mean = duration(execution.sumMs / requests);
  return `${plural(requests, 'request')}, ${failed.toLocaleString('en')} failed, mean ${mean}`;
}
