import { element, parseMarkup } from './dom.js';

// Fills the page in as results arrive, sorts the table, and shows a resource's lines in place.

type Row = HTMLTableSectionElement;

interface Progress {
  text: string;
  running: number;
}

const collator = new Intl.Collator('en', { numeric: true });
const hitsOf = (row: Row): number => Number(row.dataset.hits);
const linkOf = (row: Row): HTMLAnchorElement => element<HTMLAnchorElement>('th > a', row);
const HITS_COLUMN = 3;

/** Rows that the user has opened, closed or paged. They stay as they are. */
const touched = new WeakSet<Row>();

function isOnScreen(part: Element): boolean {
  const { top, bottom, height } = part.getBoundingClientRect();
  return height > 0 && bottom > 0 && top < innerHeight;
}

/** The section below the table that the user has scrolled to, if any. */
function sectionInView(table: HTMLTableElement): Element | undefined {
  const isAtEnd = scrollY + innerHeight >= document.documentElement.scrollHeight - 1;
  const isPastTable = table.getBoundingClientRect().bottom < innerHeight / 2;
  if (scrollY === 0 || !(isAtEnd || isPastTable)) return undefined;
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
      if (html !== undefined) setLines(row, html);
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

/** Leaves unchanged children in place, and keeps what the user has unfolded or focused. */
function update(holder: HTMLElement, html: string): void {
  const fresh = parseMarkup(html);
  for (const details of fresh.querySelectorAll('details'))
    details.open = (document.getElementById(details.id) as HTMLDetailsElement | null)?.open ?? details.open;
  const focusable = (): HTMLElement[] => [...holder.querySelectorAll<HTMLElement>('a, button, summary')];
  const focused = focusable().indexOf(document.activeElement as HTMLElement);
  const old = new Map([...holder.children].map((child) => [child.outerHTML, child]));
  const wanted = [...fresh.children].map((child) => old.get(child.outerHTML) ?? child);
  for (const child of [...holder.children]) if (!wanted.includes(child)) child.remove();
  for (const [index, child] of wanted.entries())
    if (holder.children[index] !== child) holder.insertBefore(child, holder.children[index] ?? null);
  if (focused >= 0 && !holder.contains(document.activeElement))
    focusable()[focused]?.focus({ preventScroll: true });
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
      for (const [id, html] of Object.entries(parts)) update(element(`#${id}`), html);
    });
    const bar = element<HTMLProgressElement>('progress');
    bar.value = bar.max - running;
  });
  events.addEventListener('done', ({ data }: MessageEvent<string>) => {
    events.close();
    const isUnread = (): boolean =>
      !table.contains(document.activeElement) && ![...table.tBodies].some(isOnScreen);
    void sortAndOpen(table, isUnread).finally(() =>
      keepingSectionInView(table, () => {
        element('#announcement').textContent =
          `The search has finished: ${(JSON.parse(data) as Progress).text}.`;
        element('#while-running').hidden = true;
        element('#when-finished').hidden = false;
      }),
    );
  });
  events.addEventListener('error', () => {
    if (events.readyState !== EventSource.CLOSED) return;
    element('#while-running').textContent = element('#announcement').textContent =
      'The connection was lost. Reload the page.';
  });
}

async function fetchLines(row: Row, url: string, body?: URLSearchParams): Promise<string | undefined> {
  row.setAttribute('aria-busy', 'true');
  const html = await fetch(url, body && { method: 'POST', body })
    .then((response) => (response.ok ? response.text() : undefined))
    .catch(() => undefined);
  row.removeAttribute('aria-busy');
  return html;
}

/** Lines that were just loaded come with templates, which hold the totals as they are now. */
function setLines(row: Row, html: string): void {
  const holder = row.rows[1] ?? Object.assign(row.insertRow(), { className: 'open' });
  Object.assign(holder.cells[0] ?? holder.insertCell(), { colSpan: 5, innerHTML: html });
  for (const template of holder.querySelectorAll('template')) {
    const fresh = template.content.querySelector('tbody');
    if (template.dataset.part) update(element(`#${template.dataset.part}`), template.innerHTML);
    else if (fresh) {
      row.dataset.hits = fresh.dataset.hits;
      row.querySelector('th > small')?.replaceWith(fresh.querySelector('th > small') ?? '');
      element('rect', row).setAttribute('width', fresh.dataset.hits ?? '');
      row.rows[0]?.cells[HITS_COLUMN]?.replaceChildren(fresh.rows[0]?.cells[HITS_COLUMN]?.textContent ?? '');
    }
    template.remove();
  }
  linkOf(row).setAttribute('aria-expanded', 'true');
}

function removeLines(row: Row): void {
  row.rows[1]?.remove();
  linkOf(row).setAttribute('aria-expanded', 'false');
}

/** Gives false if the lines could not be had, so that the browser can go to the page that says why. */
async function showLines(row: Row, url: string, body?: URLSearchParams): Promise<boolean> {
  const html = await fetchLines(row, url, body);
  if (html !== undefined) setLines(row, html);
  return html !== undefined;
}

async function toggleLines(row: Row, link: HTMLAnchorElement): Promise<void> {
  touched.add(row);
  if (row.rows[1]) removeLines(row);
  else if (!(await showLines(row, `${link.href}?part=true`))) location.href = link.href;
}

async function submitLines(form: HTMLFormElement, submitter: HTMLElement | null): Promise<void> {
  const row = form.closest('tbody') as Row;
  touched.add(row);
  const focused = (document.activeElement as HTMLElement | null)?.getAttribute('name');
  const body = new URLSearchParams([...new FormData(form, submitter), ['part', 'true']] as string[][]);
  if (!(await showLines(row, form.action, body))) return form.submit();
  [...row.querySelectorAll<HTMLElement>(`form [name="${focused}"]`)].at(-1)?.focus({ preventScroll: true });
}

export function setUpResults(results: HTMLElement): void {
  const table = element<HTMLTableElement>('#hits');
  results.classList.add('scripted');
  element('#sort-again').addEventListener('click', () => {
    sortRows(table);
    void sortAndOpen(table);
  });
  table.addEventListener('click', (event) => {
    const link = (event.target as HTMLElement).closest<HTMLAnchorElement>('#hits > * > tr > th > a');
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    const row = link.closest('tbody');
    if (row) return void toggleLines(row, link);
    const heading = link.parentElement as HTMLTableCellElement;
    element('[aria-sort]', table).removeAttribute('aria-sort');
    heading.setAttribute('aria-sort', heading.cellIndex === HITS_COLUMN ? 'descending' : 'ascending');
    history.replaceState(null, '', link.pathname + link.search);
    sortRows(table);
  });
  table.addEventListener('change', ({ target }) => (target as HTMLSelectElement).form?.requestSubmit());
  table.addEventListener('submit', (event) => {
    event.preventDefault();
    void submitLines(event.target as HTMLFormElement, event.submitter);
  });
  if (results.classList.contains('streaming')) listen(results, table);
}
