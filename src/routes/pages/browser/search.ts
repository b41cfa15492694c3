// Filters the list of resources, and puts results in place as the server streams them.

interface Progress {
  text: string;
  running: number;
}

function element<T extends HTMLElement>(selector: string): T {
  const found = document.querySelector<T>(selector);
  if (!found) throw new Error(`The page has no ${selector}`);
  return found;
}

const fold = (text = ''): string => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();

function setUpFilters(form: HTMLFormElement): void {
  const value = (selector: string): string => element<HTMLInputElement>(selector).value;
  const resources = [...form.querySelectorAll<HTMLInputElement>('.resource input')].map((box) => {
    const label = box.parentElement ?? box;
    const { names, languages = '', access, types = '' } = label.dataset;
    return {
      box,
      label,
      names: fold(names),
      languages: languages.split(' '),
      access,
      types: types.split(' '),
    };
  });

  /** Hides the resources that do not match the filters, and disables them so that they are not searched. */
  function apply(): void {
    const words = fold(value('#filter-name')).split(/\s+/);
    const [language, wantedAccess, type] = ['#filter-language', '#filter-access', '[name=queryType]'].map(
      value,
    );
    for (const { box, label, names, languages, access, types } of resources) {
      const fits =
        words.every((word) => names.includes(word)) &&
        (!language || languages.includes(language)) &&
        (!wantedAccess || access === wantedAccess) &&
        types.includes(type ?? '');
      label.hidden = box.disabled = !fits;
    }
    element('#selected-count').textContent = String(
      resources.filter(({ box }) => box.checked && !box.disabled).length,
    );
  }

  for (const [button, checked] of [
    ['#select-all', true],
    ['#select-none', false],
  ] as const) {
    element(button).addEventListener('click', () => {
      for (const { box } of resources) if (!box.disabled) box.checked = checked;
      apply();
    });
  }
  form.addEventListener('input', apply);
  element('#filters').hidden = false;
  apply();
}

function setUpResults(results: HTMLElement): void {
  let revision = results.dataset.revision;
  let source: EventSource | undefined;

  function showProgress({ text, running }: Progress): void {
    const bar = element<HTMLProgressElement>('progress');
    bar.value = bar.max - running;
    element('#progress-text').textContent = text;
    element('#while-running').hidden = running === 0;
    element('#when-finished').hidden = running > 0;
  }

  function listen(): void {
    source?.close();
    const events = (source = new EventSource(`${results.dataset.stream}?after=${revision}`));
    events.addEventListener('result', ({ data, lastEventId }: MessageEvent<string>) => {
      const arrived = JSON.parse(data) as Progress & { position: number; html: string };
      const place = `#result-${arrived.position}`;
      const hadFocus = element(place).contains(document.activeElement);
      // The server made this markup, and escaped all text in it.
      element(place).outerHTML = arrived.html;
      if (hadFocus) (document.querySelector<HTMLElement>(`${place} button`) ?? element(place)).focus();
      revision = lastEventId;
      showProgress(arrived);
    });
    events.addEventListener('done', ({ data }: MessageEvent<string>) => {
      events.close();
      showProgress(JSON.parse(data) as Progress);
    });
    events.addEventListener('error', () => {
      if (events.readyState === EventSource.CLOSED)
        element('#progress-text').textContent = 'The connection was lost. Reload the page.';
    });
  }

  async function loadMore(form: HTMLFormElement): Promise<void> {
    const body = new URLSearchParams([...new FormData(form)] as string[][]);
    const response = await fetch(form.action, { method: 'POST', body, redirect: 'manual' }).catch(
      () => undefined,
    );
    // A redirect means success. Otherwise the form is submitted normally, so that the user sees the error page.
    if (response?.type === 'opaqueredirect') listen();
    else form.submit();
  }

  results.addEventListener('submit', (event) => {
    const form = event.target as HTMLFormElement;
    if (!form.action.endsWith('/more')) return;
    event.preventDefault();
    if (event.submitter) event.submitter.textContent = 'Loading…';
    void loadMore(form);
  });
  if (results.dataset.running === 'true') listen();
}

const form = document.querySelector<HTMLFormElement>('#search');
const results = document.querySelector<HTMLElement>('#results');
if (form) setUpFilters(form);
if (results) setUpResults(results);
