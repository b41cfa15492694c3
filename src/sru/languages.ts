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

/** A tag such as `pt-BR`, in its usual spelling. */
function variantTag(tag: string): string {
  const [, ...subtags] = tag.toLowerCase().split(/[-_]/, 4);
  const spelt = subtags.map((part) =>
    part.length === 2
      ? part.toUpperCase()
      : part.length === 4
        ? part.replace(/^./, (first) => first.toUpperCase())
        : part,
  );
  return [shortestCode(tag.split(/[-_]/)[0] ?? ''), ...spelt].join('-');
}

/**
 * A text that names no language counts as English, unless there is an English one. A language's first text stands
 * under its code. If it has several variants, each also stands under its own tag.
 */
export function readTranslations(elements: XmlElement[]): Translations {
  const variants = new Map<string, Map<string, string>>();
  let unlabelled: string | undefined;
  for (const element of elements) {
    const text = textOf(element).trim().replace(/\s+/g, ' ');
    const language = attribute(element, 'xml:lang') ?? attribute(element, 'lang');
    if (text && !language) unlabelled ??= text;
    if (!text || !language) continue;
    const texts = variants.get(shortestCode(language)) ?? new Map<string, string>();
    if (!texts.has(variantTag(language))) texts.set(variantTag(language), text);
    variants.set(shortestCode(language), texts);
  }
  const translations = new Map<string, string>();
  for (const [code, texts] of variants) {
    translations.set(code, [...texts.values()][0] ?? '');
    for (const [tag, text] of texts.size > 1 ? texts : []) translations.set(tag, text);
  }
  if (unlabelled && !translations.has('en')) translations.set('en', unlabelled);
  return Object.fromEntries(translations);
}

export function inEnglish(translations: Translations): string | undefined {
  return translations.en ?? Object.values(translations)[0];
}
