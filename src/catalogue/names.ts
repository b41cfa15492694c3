import { inEnglish, languageName } from '../sru/languages.js';
import type { Resource } from './model.js';

export const titleOf = (resource: Resource): string => inEnglish(resource.title) ?? resource.pid;

/** A sub-resource is named with its parents, since its own title is often only "Part 2". */
export function fullTitleOf(resource: Resource): string {
  return resource.parent ? `${fullTitleOf(resource.parent)} › ${titleOf(resource)}` : titleOf(resource);
}

export const institutionOf = (resource: Resource): string =>
  inEnglish(resource.institution) ?? resource.endpoint.institution.name;

export const nameOfLanguage = (code: string): string => languageName(code) ?? code;

const LANGUAGES_NAMED = 3;

export function languagesOf({ languages }: Pick<Resource, 'languages'>): string {
  const named = languages.slice(0, LANGUAGES_NAMED).map(nameOfLanguage).join(', ');
  return languages.length > LANGUAGES_NAMED
    ? `${named} and ${languages.length - LANGUAGES_NAMED} more`
    : named;
}
