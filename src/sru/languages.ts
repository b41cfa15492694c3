import { iso6393 } from 'iso-639-3';
import { attribute, textOf, type XmlElement } from '../xml/read.js';
import type { Translations } from './model.js';

type Language = (typeof iso6393)[number];

const byName = new Map(iso6393.map((language) => [language.name.toLowerCase(), language]));
const byCode = new Map<string | undefined, Language>(
  iso6393.flatMap((language) =>
    [language.iso6391, language.iso6392B, language.iso6393].map((code) => [code, language]),
  ),
);

/** Takes any ISO 639 code or an English name; a region or script after a code is ignored. */
function findLanguage(text: string): Language | undefined {
  const lower = text.trim().toLowerCase();
  return byCode.get(lower.split(/[-_]/)[0]) ?? byName.get(lower);
}

export function threeLetterCode(text: string): string {
  return findLanguage(text)?.iso6393 ?? text.trim();
}

export function shortestCode(text: string): string {
  const language = findLanguage(text);
  return language?.iso6391 ?? language?.iso6393 ?? text.trim().toLowerCase();
}

export function languageName(code: string): string | undefined {
  return findLanguage(code)?.name;
}

/** A text that names no language counts as English, unless there is an English one. */
export function readTranslations(elements: XmlElement[]): Translations {
  const translations = new Map<string, string>();
  let unlabelled: string | undefined;
  for (const element of elements) {
    const text = textOf(element).trim().replace(/\s+/g, ' ');
    const language = attribute(element, 'xml:lang') ?? attribute(element, 'lang');
    if (!text) continue;
    if (!language) unlabelled ??= text;
    else if (!translations.has(shortestCode(language))) translations.set(shortestCode(language), text);
  }
  if (unlabelled && !translations.has('en')) translations.set('en', unlabelled);
  return Object.fromEntries(translations);
}

export function inEnglish(translations: Translations): string | undefined {
  return translations.en ?? Object.values(translations)[0];
}
