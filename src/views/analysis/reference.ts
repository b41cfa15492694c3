import { isInDraw } from '../../analysis/sample.js';
import { splitResourceId } from '../../catalogue/model.js';
import { savedOutcome, savedProblem, type Saved, type SavedResult } from '../../saved/model.js';
import { notice } from '../components/notice.js';
import { html, type Markup } from '../html.js';
import type { View } from '../page.js';
import { READINGS } from '../search/query-help.js';

const TEX_NAMES: Record<string, string> = {
  ...{ '\\': 'textbackslash', '{': 'textbraceleft', '}': 'textbraceright', '~': 'textasciitilde' },
  ...{ '^': 'textasciicircum', '"': 'textquotedbl', '<': 'textless', '>': 'textgreater', '|': 'textbar' },
};

/** BibTeX counts braces even when they are escaped, so those are written as commands. */
const tex = (text: string): string =>
  text
    .replace(/\s+/g, ' ')
    .replace(/[\\{}~^"<>|&%$#_]/g, (found) => (TEX_NAMES[found] ? `\\${TEX_NAMES[found]}{}` : `\\${found}`));

/** A reference to copy, as text and as BibTeX. */
export function reference({ site, config }: View, saved: Saved, results: SavedResult[]): Markup {
  const { id, query, queries = [query], queryType, searchedAt, sample, visibility } = saved;
  const [url, date, service] = [site.url(`/saved/${id}`), searchedAt.slice(0, 10), config.frontend.title];
  const quotedQueries = queries.map((one) => `“${one}”`).join(', ');
  const kind = sample
    ? `Random sample of up to ${sample.size}, seed ${sample.seed}, for`
    : queries.length > 1
      ? 'Comparison of'
      : 'Search for';
  const title = `${kind} ${quotedQueries}${queryType === 'cql' ? '' : `, as ${READINGS[queryType]}`}`;
  // What is only withheld from this reader was not left out of the search.
  const isLeftOut = (result: SavedResult): boolean =>
    !result.withheld &&
    (sample
      ? !isInDraw({ ...result, problem: savedProblem(result) })
      : !['hits', 'none'].includes(savedOutcome(result)));
  const pidOf = ({ resourceId }: SavedResult): string => splitResourceId(resourceId)[1] || resourceId;
  const resources = [
    ...new Set(
      results.map((result) => `${result.title} (${pidOf(result)}${isLeftOut(result) ? ', left out' : ''})`),
    ),
  ].join('; ');
  const text = `${title}. ${service}, searched on ${date}. ${url}\nResources: ${resources}.`;
  const bibtex = [
    `@misc{fcs-${date}-${id.slice(0, 8)},`,
    `  title = {{${tex(title)}}},`,
    `  howpublished = {${tex(service)}},`,
    `  year = {${date.slice(0, 4)}},`,
    `  url = {${url}},`,
    `  note = {Searched on ${date}. Resources: ${tex(resources)}}`,
    '}',
  ].join('\n');
  const block = (name: string, label: string, content: string): Markup =>
    html`<p><b>${label}</b></p><pre id="${name}" class="to-copy" tabindex="0" role="group" aria-label="${label}">${content}</pre>`;
  return html`
    <details id="reference-to-copy">
      <summary>Cite</summary>
      ${visibility !== 'permanent' && notice('warning', 'Its link lasts, and opens for your readers, only once it is published for good.')}
      ${block('as-text', 'Text', text)}
      ${block('as-bibtex', 'BibTeX', bibtex)}
    </details>
  `;
}
