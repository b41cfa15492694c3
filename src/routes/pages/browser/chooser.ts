// Type-ahead: fetches the same page for what was typed, and takes over its matches.

const form = document.forms.namedItem('chooser');
const input = form?.querySelector<HTMLInputElement>('[name=q]');
let asking: AbortController | undefined;

async function refresh(chooser: HTMLFormElement): Promise<void> {
  asking?.abort();
  asking = new AbortController();
  const query = new URLSearchParams([...new FormData(chooser)] as string[][]);
  const response = await fetch(`${chooser.action}?${query.toString()}`, { signal: asking.signal });
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  for (const id of ['count', 'matches']) {
    document.getElementById(id)?.replaceChildren(...(page.getElementById(id)?.childNodes ?? []));
  }
}

// After a failure the form still works.
form?.addEventListener('input', () => void refresh(form).catch(() => undefined));

document.addEventListener('keydown', (event) => {
  const stops = [input, ...document.querySelectorAll<HTMLElement>('#matches a')];
  const place = stops.indexOf(event.target as HTMLElement);
  if (place < 0 || (event.key !== 'ArrowDown' && event.key !== 'ArrowUp')) return;
  event.preventDefault();
  stops[place + (event.key === 'ArrowDown' ? 1 : -1)]?.focus();
});
