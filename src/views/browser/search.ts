import { setUpAllHits } from './all-hits.js';
import { formLink, TOO_LARGE, type FormLink } from './choice-code.js';
import { element } from './dom.js';
import { centreLayers, copyLines, showTrouble } from './lines.js';
import { filterValues, setUpTree } from './resource-tree.js';
import { setUpResults } from './results.js';

const searchForm = document.querySelector<HTMLFormElement>('#search');
const tree = document.querySelector<HTMLElement>('.resources');
const results = document.querySelector<HTMLElement>('#results');

function linkTo(form: HTMLFormElement): FormLink {
  const value = (name: string): string => element<HTMLInputElement>(`[name=${name}]`, form).value;
  return formLink(
    new URL(form.action).pathname,
    {
      query: value('query'),
      queryType: value('queryType'),
      choice: value('choice'),
    },
    [...form.querySelectorAll<HTMLInputElement>('[name=variant]')]
      .map((input) => input.value)
      .filter(Boolean),
  );
}

/** Puts query and choice into the login links and the page's address, so that they survive a login, a reload and Back. */
function remember(form: HTMLFormElement): void {
  const { address, omitted } = linkTo(form);
  for (const login of document.querySelectorAll<HTMLAnchorElement>(':is(nav, .notice) a[href*="/login?"]'))
    login.search = `redirect=${encodeURIComponent(address)}`;
  Object.assign(element('#too-large'), { hidden: !omitted, textContent: omitted ? TOO_LARGE[omitted] : '' });
  // Results keep their own address.
  if (!tree) return;
  const filters = new URLSearchParams(filterValues()).toString();
  history.replaceState(null, '', filters ? `${address}&${filters}` : address);
}

if (searchForm) {
  if (tree) setUpTree(tree, () => remember(searchForm));
  searchForm.addEventListener('input', () => remember(searchForm));
  // The login links in this section are replaced while results arrive.
  document.querySelector('#locked')?.addEventListener('click', () => remember(searchForm));
  // A browser cannot go back to the answer to a POST without sending it again.
  if (searchForm.dataset.posted !== undefined) remember(searchForm);
}
if (results)
  setUpResults(results, searchForm ? new URL(linkTo(searchForm).address, location.href).search : '');
for (const form of document.querySelectorAll<HTMLFormElement>('form.all-hits')) setUpAllHits(form);
centreLayers(document);
for (const details of document.querySelectorAll<HTMLDetailsElement>('.variants'))
  details.addEventListener('toggle', () => details.open && element('input', details).focus());
// The clipboard is there only on https and on loopback.
for (const block of 'clipboard' in navigator ? document.querySelectorAll('.to-copy') : []) {
  const button = Object.assign(document.createElement('button'), {
    className: 'small',
    textContent: `Copy ${block.ariaLabel}`,
  });
  button.addEventListener(
    'click',
    () =>
      void navigator.clipboard.writeText(block.textContent ?? '').then(() => (button.textContent = 'Copied')),
  );
  block.after(button);
}

// The browser would replace the page with its own error.
function stayIfOffline(event: Event, control: HTMLElement | null): void {
  if (navigator.onLine || event.defaultPrevented || !control?.parentElement) return;
  event.preventDefault();
  showTrouble(control.parentElement, 'You are offline. Try again when your connection is back.');
}
document.addEventListener('submit', (event) =>
  stayIfOffline(event, event.submitter ?? (event.target as HTMLElement)),
);
document.addEventListener('click', (event) =>
  stayIfOffline(event, (event.target as HTMLElement).closest('main a[href^="/"]')),
);
document.addEventListener('copy', copyLines);
