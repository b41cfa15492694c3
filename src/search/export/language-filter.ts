import { threeLetterCode } from '../../sru/languages.js';
import type { Hit } from '../../sru/model.js';

/** For a resource that declares `languages`, the test of whether a hit is kept. */
export type HitFilter = (languages: string[]) => (hit: Hit) => boolean;

/** Quoted in many corpora. On one sentence, a guess among all languages is often wrong. */
const COMMON = ['eng', 'deu', 'fra', 'spa', 'ita', 'nld'];
/** How much better an undeclared language must fit. franc scores the best fit as 1. */
const DECLARED_BONUS = 0.15;

/** Keeps the hits whose text is guessed to be in `language`. */
export async function languageFilter(language: string): Promise<HitFilter> {
  const { francAll } = await import('franc');
  const wanted = threeLetterCode(language);
  return (languages) => {
    const only = [...new Set([...languages, wanted, ...COMMON])];
    const score = ([code, fit]: [string, number]): number =>
      fit + (languages.includes(code) ? DECLARED_BONUS : 0);
    return ({ text }) => {
      const [guess] = francAll(text, { only }).reduce((best, other) =>
        score(other) > score(best) ? other : best,
      );
      // Too short to tell: the resource's word has to do.
      return guess === 'und' ? languages.includes(wanted) : guess === wanted;
    };
  };
}
