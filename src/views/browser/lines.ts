import { element, update } from './dom.js';

// A resource's lines, shown in place in the table of results.

export type Row = HTMLTableSectionElement;

export const HITS_COLUMN = 3;
export const linkOf = (row: Row): HTMLAnchorElement => element<HTMLAnchorElement>('th > a', row);

/** Rows that the user has opened, closed or paged. They stay as they are. */
export const touched = new Set<Row>();
/** The latest request of each row. The answer to an earlier one is dropped. */
const latest = new WeakMap<Row, object>();

/** Scrolls each table of layers sideways to its keyword. */
export function centreLayers(parent: ParentNode): void {
  const shifts = [...parent.querySelectorAll('.scroll:has(.layers mark)')].map((frame) => {
    const [outer, heading, mark] = [frame, element('th', frame), element('mark', frame)].map((part) =>
      part.getBoundingClientRect(),
    ) as [DOMRect, DOMRect, DOMRect];
    // The headings stay in place, and cover one side.
    const covered = heading.left - outer.left < outer.right - heading.right ? heading.width : -heading.width;
    return [frame, (mark.left + mark.right - outer.left - outer.right - covered) / 2] as const;
  });
  for (const [frame, shift] of shifts) frame.scrollLeft += shift;
}

/** A browser would copy a line as three, one for each of its columns. */
export function copyLines(event: ClipboardEvent): void {
  const range = getSelection()?.rangeCount === 1 ? getSelection()?.getRangeAt(0) : undefined;
  const holder = range?.commonAncestorContainer;
  if (!range || !(holder instanceof Element) || !holder.matches('.kwic, .kwic > li')) return;
  const copy = range.cloneContents();
  if (copy.querySelector('.layers, .facts')) return;
  for (const source of copy.querySelectorAll('.source')) source.remove();
  const lines = holder.matches('li') ? [copy] : [...copy.children];
  event.clipboardData?.setData('text/plain', lines.map((line) => line.textContent?.trim()).join('\n'));
  event.preventDefault();
}

/** Says at the end of `holder` why an action failed, in place of any earlier such notice. */
export function showTrouble(holder: HTMLElement, ...content: (string | Node)[]): void {
  document.querySelector('#trouble')?.remove();
  const notice = Object.assign(document.createElement('p'), {
    id: 'trouble',
    className: 'notice problem',
    role: 'alert',
  });
  notice.append(...content);
  holder.append(notice);
  notice.scrollIntoView({ block: 'nearest' });
}

function searchAgainButton(): HTMLElement {
  const button = Object.assign(document.createElement('button'), {
    className: 'small',
    textContent: 'Search again',
  });
  button.setAttribute('form', 'search');
  return button;
}

/** The markup of the lines, or why there is none. */
export async function fetchLines(
  row: Row,
  url: string,
  body?: URLSearchParams,
): Promise<string | (string | Node)[]> {
  row.setAttribute('aria-busy', 'true');
  try {
    const response = await fetch(url, body && { method: 'POST', body });
    const html = await response.text();
    if (response.ok) return html;
    const said = new DOMParser().parseFromString(html, 'text/html').querySelector('main .notice.problem');
    if (![401, 403, 404].includes(response.status))
      return [said?.textContent ?? 'The service is not answering. Try again shortly.'];
    return [...((said?.querySelector('div') ?? said)?.childNodes ?? []), ' ', searchAgainButton()];
  } catch {
    return ['The lines could not be loaded. Check your connection, and try again.'];
  } finally {
    row.removeAttribute('aria-busy');
  }
}

/** Lines that were just loaded come with templates, which hold the totals as they are now. */
export function setLines(row: Row, html: string): void {
  const holder = row.rows[1] ?? Object.assign(row.insertRow(), { className: 'open' });
  Object.assign(holder.cells[0] ?? holder.insertCell(), { colSpan: 5, innerHTML: html });
  for (const template of holder.querySelectorAll('template')) {
    const fresh = template.content.querySelector('tbody');
    if (template.dataset.part) update(template.dataset.part, template.innerHTML);
    else if (fresh) {
      row.dataset.hits = fresh.dataset.hits;
      row.querySelector('th > small')?.replaceWith(fresh.querySelector('th > small') ?? '');
      element('rect', row).setAttribute('width', fresh.dataset.hits ?? '');
      row.rows[0]?.cells[HITS_COLUMN]?.replaceChildren(fresh.rows[0]?.cells[HITS_COLUMN]?.textContent ?? '');
    }
    template.remove();
  }
  linkOf(row).setAttribute('aria-expanded', 'true');
  centreLayers(holder);
}

export function removeLines(row: Row): void {
  latest.delete(row);
  row.rows[1]?.remove();
  linkOf(row).setAttribute('aria-expanded', 'false');
}

/** Gives whether new lines are shown. */
async function showLines(row: Row, url: string, body?: URLSearchParams): Promise<boolean> {
  touched.add(row);
  latest.set(row, body ?? row);
  const answer = await fetchLines(row, url, body);
  if (latest.get(row) !== (body ?? row)) return false;
  if (typeof answer === 'string') {
    document.querySelector('#trouble')?.remove();
    setLines(row, answer);
    return true;
  }
  // The controls must not claim an order that the lines do not have.
  row.querySelector<HTMLFormElement>('form.lines')?.reset();
  showTrouble(row.rows[1]?.cells[0] ?? element('th', row), ...answer);
  return false;
}

export async function toggleLines(row: Row): Promise<void> {
  touched.add(row);
  if (row.rows[1]) removeLines(row);
  else await showLines(row, `${linkOf(row).href}?part=true`);
}

function send(row: Row, submitter: HTMLElement | null): Promise<boolean> {
  const form = element<HTMLFormElement>('form.lines', row);
  return showLines(
    row,
    form.action,
    new URLSearchParams([...new FormData(form, submitter), ['part', 'true']] as string[][]),
  );
}

/** Each answer brings a step more. It ends when none does, or when the user does something else with these lines. */
async function loadAll(row: Row): Promise<void> {
  let before = -1;
  for (let button; (button = row.querySelector<HTMLElement>('[name=loadMore]'));) {
    const [value, max] = [Number(button.dataset.loaded), Number(button.dataset.wanted)];
    if (value <= before) return;
    before = value;
    const progress = Object.assign(document.createElement('progress'), {
      value,
      max,
      ariaLabel: 'Lines loaded',
    });
    const count = Object.assign(document.createElement('small'), {
      textContent: `${value.toLocaleString('en')} loaded`,
    });
    const stop = Object.assign(document.createElement('button'), { textContent: 'Stop loading' });
    const hadFocus = document.activeElement === button || document.activeElement === document.body;
    // The first step is not offered for stopping, since a double click would do that.
    stop.hidden = !row.dataset.loading;
    button.after(progress, count, stop);
    if (hadFocus && !stop.hidden) stop.focus({ preventScroll: true });
    const sending = send(row, button);
    button.hidden = true;
    const others = row.querySelectorAll<HTMLElement>('form.lines :is(label, [name=page])');
    for (const control of others) control.inert = true;
    row.dataset.loading = 'true';
    if (await sending) continue;
    for (const part of [progress, count, stop]) part.remove();
    button.hidden = false;
    for (const control of others) control.inert = false;
    return;
  }
}

export async function submitLines(row: Row, submitter: HTMLElement | null): Promise<void> {
  const focused = document.activeElement;
  const [name, text] = [submitter?.getAttribute('name'), submitter?.textContent];
  if (name === 'loadMore') await loadAll(row).finally(() => delete row.dataset.loading);
  else if (!(await send(row, submitter))) return;
  const controls = [
    ...row.querySelectorAll<HTMLElement>('form.lines :is(select, [name=page], [name=loadMore])'),
  ];
  const same = controls.find((control) =>
    focused instanceof HTMLSelectElement
      ? control.getAttribute('name') === focused.name
      : control.textContent === text,
  );
  if (document.activeElement === document.body) (same ?? controls.at(-1))?.focus({ preventScroll: true });
  if (name === 'page' && row.getBoundingClientRect().top < 0) row.scrollIntoView();
}
