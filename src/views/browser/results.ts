import { element, parseMarkup, update } from './dom.js';
import {
  fetchLines,
  HITS_COLUMN,
  linkOf,
  removeLines,
  setLines,
  submitLines,
  toggleLines,
  touched,
  type Row,
} from './lines.js';

// Fills the page in as results arrive, and sorts the table.

interface Progress {
  text: string;
  running: number;
}

const collator = new Intl.Collator('en', { numeric: true });
const hitsOf = (row: Row): number => Number(row.dataset.hits);

function isOnScreen(part: Element): boolean {
  const { top, bottom, height } = part.getBoundingClientRect();
  return height > 0 && bottom > 0 && top < innerHeight;
}

const isInUse = (table: HTMLTableElement): boolean =>
  table.contains(document.activeElement) || table.contains(getSelection()?.anchorNode ?? null);

/** The section below the table that the user has scrolled to, if any. */
function sectionInView(table: HTMLTableElement): Element | undefined {
  const isAtEnd = scrollY + innerHeight >= document.documentElement.scrollHeight - 1;
  const isPastTable = table.getBoundingClientRect().bottom < innerHeight / 2;
  if (scrollY === 0 || !((isAtEnd && !isInUse(table)) || isPastTable)) return undefined;
  const shown = [...document.querySelectorAll('#hits ~ section')].filter(isOnScreen);
  return shown.find((section) => section.getBoundingClientRect().bottom > innerHeight / 2) ?? shown.at(-1);
}

/** Scrolls along with that section, if the change moves it. */
function keepingSectionInView(table: HTMLTableElement, change: () => void): void {
  const section = sectionInView(table);
  const top = section?.getBoundingClientRect().top ?? 0;
  change();
  if (section) scrollBy(0, section.getBoundingClientRect().top - top);
}

function comparerOf(table: HTMLTableElement): (a: Row, b: Row) => number {
  const column = element<HTMLTableCellElement>('[aria-sort]', table).cellIndex;
  const textOf = (row: Row): string =>
    column === HITS_COLUMN ? '' : (row.rows[0]?.cells[column]?.firstChild?.textContent ?? '');
  return (a, b) => collator.compare(textOf(a), textOf(b)) || hitsOf(b) - hitsOf(a);
}

function sortRows(table: HTMLTableElement): void {
  table.append(...[...table.tBodies].sort(comparerOf(table)));
  element('#sort-again').hidden = true;
}

/** Sorts the table and makes its first rows the open ones, as on a page that is loaded after the search. */
async function sortAndOpen(table: HTMLTableElement, mayChange = (): boolean => true): Promise<void> {
  if (!mayChange()) return;
  const first = [...table.tBodies].sort(comparerOf(table)).slice(0, Number(table.dataset.open));
  const closed = first.filter((row) => !row.rows[1] && !touched.has(row));
  const lines = await Promise.all(closed.map((row) => fetchLines(row, `${linkOf(row).href}?part=true`)));
  if (!mayChange()) return;
  keepingSectionInView(table, () => {
    sortRows(table);
    for (const row of [...table.tBodies].filter((other) => !touched.has(other))) {
      const html = lines[closed.indexOf(row)];
      if (typeof html === 'string') setLines(row, html);
      else if (row.rows[1] && !first.includes(row)) removeLines(row);
    }
  });
}

/** Each goes to its place in the order, unless that would push a row that is on the screen. It then goes below those. */
function insertRows(table: HTMLTableElement, arrived: Row[]): void {
  const compare = comparerOf(table);
  const rows = [...table.tBodies];
  const below = rows.findIndex((row) => row.getBoundingClientRect().top > innerHeight);
  const fixed = rows.slice(0, below < 0 ? rows.length : below);
  const movable = rows.slice(fixed.length);
  for (const row of arrived.sort(compare)) {
    table.insertBefore(row, movable.find((other) => compare(row, other) < 0) ?? null);
    if (fixed.some((other) => compare(row, other) < 0)) element('#sort-again').hidden = false;
  }
  const largest = Math.max(1, ...[...table.tBodies].map(hitsOf));
  for (const bar of table.querySelectorAll('.bar')) {
    if (bar.getAttribute('viewBox') !== `0 0 ${largest} 1`) bar.setAttribute('viewBox', `0 0 ${largest} 1`);
  }
  table.hidden = table.tBodies.length === 0;
}

function listen(results: HTMLElement, table: HTMLTableElement): void {
  const events = new EventSource(`${results.dataset.stream}?after=${results.dataset.revision}`);
  let arrived: Row[] = [];
  events.addEventListener('result', ({ data }: MessageEvent<string>) => {
    const { position, html } = JSON.parse(data) as { position: number; html: string };
    const row = parseMarkup(html).querySelector('tbody');
    const shown = document.getElementById(`result-${position}`) as Row | null;
    if (!row) shown?.remove();
    else if (!shown) arrived = [...arrived.filter(({ id }) => id !== row.id), row];
  });
  events.addEventListener('summary', ({ data }: MessageEvent<string>) => {
    const { parts, running } = JSON.parse(data) as Progress & { parts: Record<string, string> };
    keepingSectionInView(table, () => {
      insertRows(table, arrived.splice(0));
      for (const [id, html] of Object.entries(parts)) update(id, html);
    });
    const bar = element<HTMLProgressElement>('progress');
    bar.value = bar.max - running;
  });
  events.addEventListener('done', ({ data }: MessageEvent<string>) => {
    events.close();
    const isUnread = (): boolean =>
      ![...table.tBodies].some(isOnScreen) || !(scrollY > 0 || touched.size > 0 || isInUse(table));
    void sortAndOpen(table, isUnread).finally(() =>
      keepingSectionInView(table, () => {
        element('#announcement').textContent =
          `The search has finished: ${(JSON.parse(data) as Progress).text}.`;
        element('#while-running').hidden = true;
        element('#when-finished').hidden = false;
        // Giving up the room that was kept free would move the lines that are being read.
        if (isUnread()) results.classList.remove('streaming');
      }),
    );
  });
  events.addEventListener('error', () => {
    if (events.readyState !== EventSource.CLOSED) return;
    element('#while-running').textContent = element('#announcement').textContent =
      'The connection was lost. Reload the page.';
  });
}

/** So many open resources are kept in the page's address. */
const MAX_REMEMBERED = 30;

/**
 * Keeps in the address what the table shows, for Back, a reload and a link. With `formFields`, the address also has the
 * query and the choice, which outlast the search.
 */
function rememberTable(table: HTMLTableElement, formFields: string): void {
  const fields = new URLSearchParams(formFields);
  fields.set(
    'order',
    new URL(element<HTMLAnchorElement>('[aria-sort] a', table).href).searchParams.get('order') ?? '',
  );
  const open = [...table.querySelectorAll<HTMLInputElement>('[name=shown]')].map(({ value }) => value);
  if (touched.size > 0)
    for (const code of ['none', ...open].slice(-Math.min(open.length || 1, MAX_REMEMBERED)))
      fields.append('open', code);
  history.replaceState(null, '', `${element('#results').dataset.address}?${fields}${location.hash}`);
}

export function setUpResults(results: HTMLElement, formFields: string): void {
  const table = element<HTMLTableElement>('#hits');
  const remember = (): void => rememberTable(table, formFields);
  results.classList.add('scripted');
  if (new URLSearchParams(location.search).has('open')) for (const row of table.tBodies) touched.add(row);
  remember();
  element('#sort-again').addEventListener('click', () => {
    sortRows(table);
    void sortAndOpen(table).then(remember);
  });
  table.addEventListener('click', (event) => {
    const link = (event.target as HTMLElement).closest<HTMLAnchorElement>('#hits > * > tr > th > a');
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    const row = link.closest('tbody');
    // The second click of a double click would close what the first one opened.
    if (row) return void (event.detail < 2 && toggleLines(row).then(remember));
    const heading = link.parentElement as HTMLTableCellElement;
    element('[aria-sort]', table).removeAttribute('aria-sort');
    heading.setAttribute('aria-sort', heading.cellIndex === HITS_COLUMN ? 'descending' : 'ascending');
    sortRows(table);
    remember();
  });
  table.addEventListener('change', ({ target }) => (target as HTMLSelectElement).form?.requestSubmit());
  table.addEventListener('submit', (event) => {
    event.preventDefault();
    void submitLines((event.target as HTMLElement).closest('tbody') as Row, event.submitter).then(remember);
  });
  if (results.classList.contains('streaming')) listen(results, table);
}
