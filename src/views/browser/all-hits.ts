import { element } from './dom.js';

// Downloads all hits with a progress bar. Without scripts, the form gives the same file.

const [QUOTE, COMMA, LINE_FEED] = [0x22, 0x2c, 0x0a];
const PROBLEM_COLUMN = 13;

const DOUBLE_CLICK_MS = 700;

interface Tally {
  rows: number;
  problems: number;
  add(bytes: Uint8Array): void;
}

function csvTally(): Tally {
  let [column, isQuoted, hasProblem] = [0, false, false];
  return {
    // The header is no row, and no problem.
    ...{ rows: -1, problems: -1 },
    add(bytes) {
      for (const byte of bytes) {
        if (byte === QUOTE) isQuoted = !isQuoted;
        else if (byte === COMMA && !isQuoted) column++;
        else if (byte === LINE_FEED && !isQuoted)
          [this.rows, this.problems, column, hasProblem] = [
            this.rows + 1,
            this.problems + Number(hasProblem),
            0,
            false,
          ];
        else hasProblem ||= column === PROBLEM_COLUMN;
      }
    },
  };
}

function jsonLinesTally(): Tally {
  const decoder = new TextDecoder();
  let rest = '';
  return {
    ...{ rows: 0, problems: 0 },
    add(bytes) {
      const lines = (rest + decoder.decode(bytes, { stream: true })).split('\n');
      rest = lines.pop() ?? '';
      this.rows += lines.length;
      this.problems += lines.filter((line) => line.includes(',"problem":"')).length;
    },
  };
}

/** Resolves with the number of rows that have a problem, or with undefined if the download was refused. */
async function download(
  form: HTMLFormElement,
  signal: AbortSignal,
  show: (rows: number, expected: number) => void,
): Promise<number | undefined> {
  const body = new URLSearchParams([...new FormData(form)] as string[][]);
  const response = await fetch(form.action, { method: 'POST', body, signal });
  // The page of the refusal says why.
  if (!response.ok || !response.body) return void form.submit();
  const reader = response.body.getReader();
  const chunks: BlobPart[] = [];
  const tally = body.get('format') === 'jsonl' ? jsonLinesTally() : csvTally();
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    tally.add(chunk.value);
    chunks.push(new Blob([chunk.value]));
    show(tally.rows, Number(response.headers.get('x-expected-hits')));
  }
  const name = /UTF-8''(.*)/.exec(response.headers.get('content-disposition') ?? '')?.[1] ?? 'hits.csv';
  const href = URL.createObjectURL(new Blob(chunks, { type: response.headers.get('content-type') ?? '' }));
  Object.assign(document.createElement('a'), { href, download: decodeURIComponent(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  return tally.problems;
}

function outcomeText(problems: number | undefined): string {
  if (!problems) return problems === 0 ? 'The download is complete.' : '';
  const resources = problems === 1 ? '1 resource' : `${problems.toLocaleString('en')} resources`;
  return `The file is saved, but hits of ${resources} are missing. Its column "problem" says why.`;
}

export function setUpAllHits(form: HTMLFormElement): void {
  const [button, status] = [element('button', form), element('[role=status]', form)];
  const label = button.textContent;
  const bar = Object.assign(document.createElement('progress'), { ariaLabel: 'Hits downloaded' });
  const count = document.createElement('span');
  let running: AbortController | undefined;
  let pressedAt = -Infinity;

  function show(rows: number, expected: number): void {
    Object.assign(bar, { max: Math.max(expected, rows, 1), value: rows });
    count.textContent = `${rows.toLocaleString('en')} rows of about ${expected.toLocaleString('en')}`;
  }

  async function run({ signal }: AbortController): Promise<void> {
    button.textContent = 'Cancel the download';
    status.textContent = '';
    status.before(bar, count);
    try {
      status.textContent = outcomeText(await download(form, signal, show));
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
    if (event.timeStamp - pressedAt < DOUBLE_CLICK_MS) return;
    pressedAt = event.timeStamp;
    if (running) running.abort();
    else void run((running = new AbortController()));
  });
}
