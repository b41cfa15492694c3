// Type-ahead for the institution chooser: fetches the same page for the typed text, and copies in its matches.

const form = document.forms.namedItem('chooser');
const input = form?.querySelector<HTMLInputElement>('[name=q]');
let pendingRequest: AbortController | undefined;

async function refresh(chooser: HTMLFormElement): Promise<void> {
  pendingRequest?.abort();
  pendingRequest = new AbortController();
  const query = new URLSearchParams([...new FormData(chooser)] as string[][]);
  const response = await fetch(`${chooser.action}?${query.toString()}`, { signal: pendingRequest.signal });
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  for (const id of ['count', 'matches']) {
    document.getElementById(id)?.replaceChildren(...(page.getElementById(id)?.childNodes ?? []));
  }
}

// Errors are ignored, because the form can still be submitted.
form?.addEventListener('input', () => void refresh(form).catch(() => undefined));

document.addEventListener('keydown', (event) => {
  const focusable = [input, ...document.querySelectorAll<HTMLElement>('#matches a')];
  const place = focusable.indexOf(event.target as HTMLElement);
  if (place < 0 || (event.key !== 'ArrowDown' && event.key !== 'ArrowUp')) return;
  event.preventDefault();
  focusable[place + (event.key === 'ArrowDown' ? 1 : -1)]?.focus();
});
