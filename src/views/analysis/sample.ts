import { isInDraw, MAX_SAMPLE, MAX_SEED } from '../../analysis/sample.js';
import type { HitBatch } from '../../export/hit-rows.js';
import type { Sample } from '../../search/model.js';
import { unpackHits } from '../../search/packed-hits.js';
import { lazily } from '../../streaming/lazy-text.js';
import { numberField } from '../components/fields.js';
import { form } from '../components/form.js';
import { table } from '../components/table.js';
import { plural } from '../components/text.js';
import { html, type Markup } from '../html.js';
import type { View } from '../page.js';
import { hitList } from '../search/hits.js';
import { resultHeading } from '../search/result-parts.js';

export function sampleForm(view: View, searchId: string, sample?: Sample): Markup {
  const fields = [
    numberField({ name: 'size', label: 'Lines', min: 1, max: MAX_SAMPLE, value: sample?.size ?? 200 }),
    numberField({ name: 'seed', label: 'Seed, to repeat a sample', min: 0, max: MAX_SEED, value: undefined }),
  ];
  return html`
    <details>
      <summary>Draw ${sample ? 'another' : 'a'} random sample</summary>
      ${form(view, { action: `/search/${searchId}/sample`, fields, button: 'Draw sample', isRepeatable: true })}
    </details>
  `;
}

/** What a sample is of, and which resources it lacks. */
export function sampleHeading({ seed }: Sample, batches: HitBatch[]): Markup {
  const inDraw = batches.filter(isInDraw);
  const sum = (name: 'count' | 'total'): number => inDraw.reduce((all, batch) => all + batch[name], 0);
  const problems = batches.filter(({ problem }) => problem);
  return html`
    <h2 id="sample">A random sample of ${sum('count').toLocaleString('en')} from ${plural(sum('total'), 'hit')} <small>seed ${seed}</small></h2>
    ${
      problems.length > 0 &&
      html`
      <details${problems.length <= 3 && ' open'}>
        <summary>${plural(problems.length, 'resource')} with a problem</summary>
        ${table(
          'Problems',
          ['Resource', 'Problem'],
          problems.map(({ resource, problem }) => [resource.title, problem]),
        )}
      </details>
    `
    }
  `;
}

export const sampleLines = (batches: HitBatch[]): Markup[] =>
  batches
    .filter(({ count }) => count > 0)
    .map(
      (batch) => html`
      <section class="result">
        ${resultHeading(batch.resource.title, batch.resource.institution, batch.count, batch)}
        ${hitList(lazily(batch.hits, unpackHits), 'whole')}
      </section>
    `,
    );
