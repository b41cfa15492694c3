import { threeLetterCode } from '../../sru/languages.js';
import type { Hit } from '../../sru/model.js';

/** The hits of one resource, with the languages that it declares. */
export interface ExportPart {
  languages: string[];
  hits: Hit[];
}

/** Quoted in many corpora. On one sentence, a guess among all languages is often wrong. */
const COMMON = ['eng', 'deu', 'fra', 'spa', 'ita', 'nld'];
/** How much better an undeclared language must fit. franc scores the best fit as 1. */
const DECLARED_BONUS = 0.15;

/** The hits whose text is guessed to be in `language`. */
export async function inLanguage(parts: ExportPart[], language: string): Promise<Hit[]> {
  const { francAll } = await import('franc');
  const wanted = threeLetterCode(language);
  const kept: Hit[] = [];
  for (const { languages, hits } of parts) {
    const only = [...new Set([...languages, wanted, ...COMMON])];
    const score = ([code, fit]: [string, number]): number =>
      fit + (languages.includes(code) ? DECLARED_BONUS : 0);
    for (const hit of hits) {
      const [guess] = francAll(hit.text, { only }).reduce((best, other) =>
        score(other) > score(best) ? other : best,
      );
      // Too short to tell: the resource's word has to do.
      if (guess === 'und' ? languages.includes(wanted) : guess === wanted) kept.push(hit);
    }
  }
  return kept;
}
