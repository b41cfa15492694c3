// What a licence counts as a word. docs/licences.md says it for a centre's manager.

/** Where a word begins and ends, in UTF-16 units. */
export type Word = [start: number, end: number];

const UNSPACED = String.raw`\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}ー\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}`;
const LETTER = String.raw`[\p{L}\p{N}\p{M}]`;
const SPACED_LETTER = `(?:(?![${UNSPACED}])${LETTER})`;
/** A longer run of letters counts as several words, and so does one of other characters. */
const LONGEST = 30;

const WORD = new RegExp(
  [
    `((?:(?=${LETTER})[${UNSPACED}]){1,500})`,
    `${SPACED_LETTER}(?:['’]?${SPACED_LETTER}){0,${LONGEST - 1}}`,
    String.raw`[^\p{L}\p{N}\p{M}]{${LONGEST}}`,
  ].join('|'),
  'gu',
);
/** The same for text without other letters than those of ASCII, where it takes a fraction of the time. */
const ASCII_WORD = new RegExp(`[a-z\\d](?:['’]?[a-z\\d]){0,${LONGEST - 1}}|[^a-z\\d]{${LONGEST}}`, 'gi');

const segmenter = new Intl.Segmenter('und', { granularity: 'word' });

/** `Intl.Segmenter` is slow, so it is asked only about scripts without spaces. */
export function wordsOf(text: string): Word[] {
  const words: Word[] = [];
  for (const { 0: run, 1: unspaced, index } of text.matchAll(/^[ -~…]*$/.test(text) ? ASCII_WORD : WORD)) {
    if (!unspaced) words.push([index, index + run.length]);
    else {
      for (const { segment, index: within } of segmenter.segment(run))
        words.push([index + within, index + within + segment.length]);
    }
  }
  return words;
}
