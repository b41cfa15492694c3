import { element } from './dom.js';

// Downloads all hits with a progress bar. Without scripts, the form gives the same file.

const [QUOTE, LINE_FEED] = [0x22, 0x0a];

async function download(
  form: HTMLFormElement,
  signal: AbortSignal,
  show: (rows: number, expected: number) => void,
): Promise<void> {
  const body = new URLSearchParams([...new FormData(form)] as string[][]);
  const response = await fetch(form.action, { method: 'POST', body, signal });
  // The page of the refusal says why.
  if (!response.ok || !response.body) return form.submit();
  const reader = response.body.getReader();
  const chunks: BlobPart[] = [];
  let [rows, isQuoted] = [-1, false];
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    for (const byte of chunk.value) {
      if (byte === QUOTE) isQuoted = !isQuoted;
      else if (byte === LINE_FEED && !isQuoted) rows++;
    }
    chunks.push(new Blob([chunk.value]));
    show(rows, Number(response.headers.get('x-expected-hits')));
  }
  const name = /UTF-8''(.*)/.exec(response.headers.get('content-disposition') ?? '')?.[1] ?? 'hits.csv';
  const href = URL.createObjectURL(new Blob(chunks, { type: 'text/csv' }));
  Object.assign(document.createElement('a'), { href, download: decodeURIComponent(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function setUpAllHits(form: HTMLFormElement): void {
  const [button, status] = [element('button', form), element('[role=status]', form)];
  const label = button.textContent;
  const bar = Object.assign(document.createElement('progress'), { ariaLabel: 'Hits downloaded' });
  const count = document.createElement('span');
  let running: AbortController | undefined;

  function show(rows: number, expected: number): void {
    Object.assign(bar, { max: Math.max(expected, rows, 1), value: rows });
    count.textContent = `${rows.toLocaleString('en')} rows of about ${expected.toLocaleString('en')}`;
  }

  async function run({ signal }: AbortController): Promise<void> {
    button.textContent = 'Cancel the download';
    status.textContent = '';
    status.before(bar, count);
    try {
      await download(form, signal, show);
      status.textContent = 'The download is complete.';
    } catch {
      status.textContent = signal.aborted
        ? 'Cancelled.'
        : 'The download broke off, so no file was saved. Try again.';
    }
    bar.remove();
    count.remove();
    button.textContent = label;
    running = undefined;
  }

  form.addEventListener('submit', (event) => {
    event.preventDefault();
    if (running) running.abort();
    else void run((running = new AbortController()));
  });
}
