import { eachHit, type PackedHits } from '../../../search/packed-hits.js';
import { alignedLayers, fragmentsOf, keywordInContext } from '../../../sru/hit-text.js';
import { webAddress } from '../../../sru/links.js';
import type { Annotations, Hit, LexEntry } from '../../../sru/model.js';
import { attributes, html, type Content, type Markup } from '../../../xml/markup.js';

const marked = (hit: Hit): Content =>
  fragmentsOf(hit).map(({ text, marked }) => (marked ? html`<mark>${text}</mark>` : text));

const RIGHT_TO_LEFT = /[\p{sc=Arab}\p{sc=Hebr}\p{sc=Syrc}\p{sc=Thaa}\p{sc=Nkoo}\p{sc=Adlm}]/gu;

/** By most of its letters, since a line may well begin with a name in another script. */
function directionOf({ text }: Hit): 'ltr' | 'rtl' {
  const sample = text.slice(0, 500);
  const count = sample.match(RIGHT_TO_LEFT)?.length ?? 0;
  return count > 0 && 2 * count > (sample.match(/\p{L}/gu)?.length ?? 0) ? 'rtl' : 'ltr';
}

function keywordLine(hit: Hit): Markup {
  const { left, keyword, right } = keywordInContext(hit);
  const from = left.length + keyword.length;
  const laterMarks: Hit['marks'] = hit.marks
    .filter(([start]) => start >= from)
    .map(([start, end]) => [start - from, end - from]);
  return html`<span class="left">${left}</span>${keyword && html`<mark>${keyword}</mark>`}<span class="right">${marked({ text: right, marks: laterMarks })}</span>`;
}

function layers(annotations: Annotations): Markup {
  const rows = alignedLayers(annotations).map(
    ({ id, cells }) =>
      html`<tr><th scope="row" title="${id}">${id.split(/[/#]/).at(-1) || 'layer'}</th>${cells.map(
        ({ text, marked, altValue }) =>
          html`<td${attributes({ title: altValue })}>${marked ? html`<mark>${text}</mark>` : text}</td>`,
      )}</tr>`,
  );
  return html`<div class="scroll more" role="group" aria-label="Annotation layers" tabindex="0"><table class="layers">${rows}</table></div>`;
}

function entry({ fields }: LexEntry): Markup {
  return html`<dl class="facts more">${fields.map(({ type, values }) => html`<dt>${type}</dt><dd>${values.map(({ text }) => text).join('; ')}</dd>`)}</dl>`;
}

/** Keyword-in-context lines, each with its layers or its lexical entry. */
export function hitList(hits: PackedHits): Markup {
  const items = eachHit(hits, (hit) => {
    const source = webAddress(hit.ref);
    return html`<li dir="${directionOf(hit)}">${[
      hit.entry ? html`<span class="more">${marked(hit)}</span>` : keywordLine(hit),
      source && html` <a class="source" href="${source}" rel="noreferrer">source</a>`,
      hit.annotations && layers(hit.annotations),
      hit.entry && entry(hit.entry),
    ]}</li>`;
  });
  return html`<ol class="kwic">${items}</ol>`;
}
