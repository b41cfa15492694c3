import { francAll } from 'franc-all';
import { data } from 'franc-all/data.js';
import { expressions } from 'franc-all/expressions.js';
import { threeLetterCode } from './languages.js';
import type { Hit } from './model.js';

/** Resources declare these macrolanguages of ISO 639-3, where the guesser knows only their members. */
const MEMBERS = new Map(
  Object.entries({
    ara: ['arb'],
    aze: ['azj'],
    est: ['ekk'],
    fas: ['pes'],
    hbs: ['bos', 'hrv', 'srp'],
    kur: ['ckb', 'kmr'],
    lav: ['lvs'],
    mlg: ['plt'],
    mon: ['khk'],
    msa: ['zlm'],
    nep: ['npi'],
    nor: ['nob', 'nno'],
    pus: ['pbu'],
    sqi: ['als'],
    swa: ['swh'],
    uzb: ['uzn'],
    yid: ['ydd'],
    zho: ['cmn'],
  }),
);
const GUESSABLE = new Set([...Object.values(data).flatMap(Object.keys), ...Object.keys(expressions)]);
/** Codes that name no language in particular. */
const UNSPECIFIC = ['mul', 'und', 'mis'];
/** The candidates for a resource that declares nothing. Among all languages, a guess on one sentence is often wrong. */
const COMMON = ['eng', 'deu', 'fra', 'spa', 'ita', 'nld'];
const SAMPLE_LENGTH = 300;

const withMembers = (code: string): string[] => [code, ...(MEMBERS.get(code) ?? [])];
const isGuessable = (code: string): boolean => withMembers(code).some((member) => GUESSABLE.has(member));
const isSameLanguage = (a: string, b: string): boolean =>
  withMembers(a).includes(b) || withMembers(b).includes(a);
const specific = (declared: string[]): string[] => declared.filter((code) => !UNSPECIFIC.includes(code));

/** Gives one of `candidates`, or undefined if the text is too short or there are not two to choose from. */
function guesser(candidates: string[]): (hit: Hit) => string | undefined {
  const known = candidates.filter(isGuessable);
  if (known.length < 2) return () => undefined;
  const only = known.flatMap(withMembers);
  return ({ text }) => {
    const [guess = ''] = francAll(text.slice(0, SAMPLE_LENGTH), { only })[0] ?? [];
    return known.includes(guess) ? guess : known.find((code) => MEMBERS.get(code)?.includes(guess));
  };
}

/** The language that a dictionary entry gives for itself, or for its headword. */
function statedLanguage({ entry }: Hit): string | undefined {
  const tag =
    entry && (entry.language ?? entry.fields.find(({ type }) => type === 'lemma')?.values[0]?.['xml:lang']);
  return tag && specific([threeLetterCode(tag)])[0];
}

/** For a resource that declares these languages, gives a hit's: its own, the only one, or the likeliest of several. */
export function hitLanguage(declared: string[]): (hit: Hit) => string | undefined {
  const guess = declared.length === 1 ? () => declared[0] : guesser(specific(declared));
  return (hit) => statedLanguage(hit) ?? guess(hit);
}

/** For a resource that declares these languages, tells whether a hit may be in `language`. Doubt keeps a hit. */
export function languageFilter(language: string, declared: string[]): (hit: Hit) => boolean {
  const wanted = threeLetterCode(language);
  const byGuess = guessingFilter(wanted, declared);
  return (hit) => {
    const stated = statedLanguage(hit);
    return stated && !UNSPECIFIC.includes(wanted) ? isSameLanguage(stated, wanted) : byGuess(hit);
  };
}

function guessingFilter(wanted: string, declared: string[]): (hit: Hit) => boolean {
  const named = specific(declared);
  const candidates = named.length > 0 ? named : [...new Set([wanted, ...COMMON])];
  const matching = candidates.filter((code) => isSameLanguage(code, wanted));
  if (matching.length === 0) return () => UNSPECIFIC.includes(wanted);
  if (!matching.every(isGuessable)) return () => true;
  const guess = guesser(candidates);
  return (hit) => isSameLanguage(guess(hit) ?? wanted, wanted);
}
