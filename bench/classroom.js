import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { startLargeFederation } from './federation.js';
import { row } from './stage.js';

const USERS = 40;
/** They all log in and search within this time. */
const SPREAD_MS = 10_000;

/** Logs in, searches everything on our page, and follows its stream as the browser does. */
async function pupil(service, name, query) {
  const user = await service.login(name);
  const { status, location } = await user.post('search', { form: { query, choice: 'all' } });
  if (status !== 303) return { isRefused: true };
  const page = (await user.get(location)).text;
  const seen = {
    isTold: page.includes('in a queue'),
    first: page.includes('class="kwic') ? performance.now() : undefined,
  };
  const headers = { cookie: `fcs-session=${user.cookies.get('fcs-session')}` };
  const [stream] = await once(get(new URL(`${location}/stream`, service.url), { headers }), 'response');
  let tail = '';
  for await (const chunk of stream) {
    const text = tail + chunk;
    tail = text.slice(-200);
    seen.isTold ||= text.includes('in a queue');
    if (text.includes('kwic')) seen.first ??= performance.now();
  }
  if (tail.includes('event: done')) seen.last = performance.now();
  const { results } = (await user.get(`rest${location}/metaonly`)).json;
  // The demo's endpoints that are down answer with an HTTP error.
  const lost = results.filter(
    ({ exception }) => exception && !['http-status', 'skipped'].includes(exception.klass),
  );
  return { ...seen, isRefused: lost.length > 0 };
}

/** A class behind one address, in the large demo's federation. */
export async function classroom() {
  const { service, stop } = await startLargeFederation();
  const rows = [];
  for (const [name, queryOf] of Object.entries({
    'the same word': () => 'water',
    'a word each': (index) => `word${index}`,
  })) {
    const began = performance.now();
    const all = await Promise.all(
      Array.from({ length: USERS }, (_, index) =>
        sleep((index * SPREAD_MS) / USERS).then(() => pupil(service, `pupil${index}`, queryOf(index))),
      ),
    );
    const seconds = (what) => all.map((one) => ((one[what] ?? Infinity) - began) / 1000);
    const count = (what) => all.filter((one) => one[what]).length;
    const [lastFirst, firstLast, end] = [
      Math.max(...seconds('first')),
      Math.min(...seconds('last')),
      Math.max(...seconds('last')),
    ];
    const figure =
      `${count('last')} finished, from ${firstLast.toFixed(0)} to ${end.toFixed(0)} s; ${count('isRefused')} refused; ` +
      `all had lines after ${lastFirst.toFixed(0)} s; ${count('isTold')} were told of the queue`;
    const isMet = count('last') === USERS && count('isRefused') === 0 && lastFirst <= firstLast;
    rows.push(
      row(`A class of ${USERS} with ${name}`, figure, 'all finish, and have lines before any has all', isMet),
    );
  }
  await stop();
  return rows;
}
