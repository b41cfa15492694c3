// Type-ahead for the institution chooser: fetches the same page for the typed text, and copies in its matches.

const form = document.forms.namedItem('chooser');
const input = form?.querySelector<HTMLInputElement>('[name=q]');
let pendingRequest: AbortController | undefined;

const SLOW_MS = 300;
const RETRY_MS = 2000;
const say = (text: string): void => document.getElementById('count')?.replaceChildren(text);

async function refresh(chooser: HTMLFormElement): Promise<void> {
  pendingRequest?.abort();
  const { signal } = (pendingRequest = new AbortController());
  const address = `${chooser.action}?${new URLSearchParams([...new FormData(chooser)] as string[][]).toString()}`;
  // Back then shows what was typed.
  history.replaceState(null, '', address);
  const slow = setTimeout(() => say('Searching…'), SLOW_MS);
  let isSettled = false;
  try {
    const response = await fetch(address, { signal });
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), 'text/html');
    for (const id of ['count', 'matches'])
      document.getElementById(id)?.replaceChildren(...(page.getElementById(id)?.childNodes ?? []));
    isSettled = !page.querySelector('[data-loading]');
  } catch {
    if (!signal.aborted)
      say('The service cannot be reached, so the list below is not for what you typed. It is tried again.');
  }
  clearTimeout(slow);
  if (!isSettled) setTimeout(() => signal.aborted || void refresh(chooser), RETRY_MS);
}

form?.addEventListener('input', () => void refresh(form));
// Something may have been typed before this script came.
if (form && (document.querySelector('[data-loading]') || input?.value !== input?.defaultValue))
  void refresh(form);

document.addEventListener('keydown', (event) => {
  const focusable = [input, ...document.querySelectorAll<HTMLElement>('#matches a')];
  const place = focusable.indexOf(event.target as HTMLElement);
  if (place < 0 || (event.key !== 'ArrowDown' && event.key !== 'ArrowUp')) return;
  event.preventDefault();
  focusable[place + (event.key === 'ArrowDown' ? 1 : -1)]?.focus();
});
