import { alignedLayers, fragmentsOf, keywordInContext } from '../../sru/hit-text.js';
import { webAddress } from '../../sru/links.js';
import type { Annotations, Hit, LexEntry } from '../../sru/model.js';
import { lazily, type Lazy } from '../../streaming/lazy-text.js';
import { attributes, html, type Content, type Markup } from '../html.js';

const marked = (hit: Hit): Content =>
  fragmentsOf(hit).map(({ text, marked }) => (marked ? html`<mark>${text}</mark>` : text));

const RIGHT_TO_LEFT = /[\p{sc=Arab}\p{sc=Hebr}\p{sc=Syrc}\p{sc=Thaa}\p{sc=Nkoo}\p{sc=Adlm}]/u;

/** By most of its words, since a line may well begin with a name in another script. Links and handles do not count. */
function directionOf({ text }: Hit): 'ltr' | 'rtl' {
  const sample = text.slice(0, 500);
  if (!RIGHT_TO_LEFT.test(sample)) return 'ltr';
  const words = sample.replace(/\S*(@|:\/\/)\S*/g, '').match(/\p{L}[\p{L}\p{M}]*/gu) ?? [];
  return 2 * words.filter((word) => RIGHT_TO_LEFT.test(word)).length >= words.length ? 'rtl' : 'ltr';
}

/** Whether the keyword is part of a phrase that runs against the line. In columns, its words would be in the wrong order. */
function isInCounterflow(hit: Hit, direction: 'ltr' | 'rtl'): boolean {
  const { left, keyword, right } = keywordInContext(hit);
  const runsAgainst = (letter: string | undefined): boolean =>
    !!letter && RIGHT_TO_LEFT.test(letter) !== (direction === 'rtl');
  const [before, own, after] = [
    left.slice(-10).match(/\p{L}/gu)?.at(-1),
    /\p{L}/u.exec(keyword)?.[0],
    /\p{L}/u.exec(right)?.[0],
  ];
  return runsAgainst(own) && (runsAgainst(before) || runsAgainst(after));
}

function keywordLine(hit: Hit): Markup {
  const { left, keyword, right } = keywordInContext(hit);
  const from = left.length + keyword.length;
  const laterMarks: Hit['marks'] = hit.marks
    .filter(([start]) => start >= from)
    .map(([start, end]) => [start - from, end - from]);
  return html`
    <span class="left"><span>${left}</span></span>
    ${keyword && html`<mark>${keyword}</mark>`}
    <span class="right">${marked({ text: right, marks: laterMarks })}</span>
  `;
}

const externalLink = (ref: string | undefined, text: string): Content => {
  const address = webAddress(ref);
  return address && html`<a href="${address}" rel="noreferrer">${text}</a>`;
};

function layerTable(annotations: Annotations): Markup {
  const rows = alignedLayers(annotations).map(({ id, cells }) => {
    const tokens = cells.map(
      ({ text, marked, altValue }) =>
        html`<td${attributes({ title: altValue })}>${marked ? html`<mark>${text}</mark>` : text}</td>`,
    );
    return html`<tr><th scope="row" title="${id}">${id.split(/[/#]/).at(-1) || 'layer'}</th>${tokens}</tr>`;
  });
  const recordings = annotations.segments.map(([, , ref]) => ref);
  const audio =
    recordings.some(Boolean) && recordings.map((ref) => html`<td>${externalLink(ref, 'listen')}</td>`);
  return html`
    <div class="scroll more" role="group" aria-label="Annotation layers" tabindex="0">
      <table class="layers">
        ${rows}
        ${audio && html`<tr><th scope="row">audio</th>${audio}</tr>`}
      </table>
    </div>
  `;
}

/** The recording of the keyword, or else the first one of the line. */
function recordingOf({ segments, layers }: Annotations): string | undefined {
  const highlighted = layers[0]?.spans.find(([segment, , isMarked]) => isMarked && segments[segment]?.[2]);
  return (highlighted ? segments[highlighted[0]] : segments.find(([, , ref]) => ref))?.[2];
}

function entry({ fields }: LexEntry): Markup {
  const rows = fields.map(
    ({ type, values }) => html`<dt>${type}</dt><dd>${values.map(({ text }) => text).join('; ')}</dd>`,
  );
  return html`<dl class="facts more">${rows}</dl>`;
}

export const DETAILS = { line: 'One line each', whole: 'Whole text', layers: 'With layers' };
export type Detail = keyof typeof DETAILS;

function hitItem(hit: Hit, detail: Detail): Markup {
  const { annotations } = hit;
  const links = [
    annotations && externalLink(recordingOf(annotations), 'listen'),
    externalLink(hit.ref, 'source'),
  ].filter(Boolean);
  const direction = directionOf(hit);
  const isRunningText = hit.entry !== undefined || hit.marks.length === 0 || isInCounterflow(hit, direction);
  return html`<li dir="${direction}">${[
    isRunningText ? html`<span class="more">${marked(hit)}</span>` : keywordLine(hit),
    links.length > 0 && html` <span class="source">${links.map((link) => [' ', link])}</span>`,
    annotations && detail === 'layers' && layerTable(annotations),
    hit.entry && entry(hit.entry),
  ]}</li>`;
}

/** Keyword-in-context lines. Each element of `batches` is a list of hits that is read only when it is written. */
export function hitList(batches: Lazy<Hit[]>, detail: Detail): Markup {
  const items = lazily(batches, (hits) => lazily(hits, (hit) => hitItem(hit, detail)));
  return html`<ol class="kwic show-${detail}">${items}</ol>`;
}
