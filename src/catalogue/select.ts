import { badRequest } from '../errors.js';
import { threeLetterCode } from '../sru/languages.js';
import { withDescendants, type QueryType } from '../sru/model.js';
import type { Snapshot } from './catalogue.js';
import { supports, type Resource } from './model.js';

export interface Selector {
  /** Ids or pids. None means all resources that take the query type. */
  names: string[];
  /** ISO 639 codes or English names. None means any. */
  languages: string[];
  queryType: QueryType;
}

function named({ resources }: Snapshot, names: string[]): Set<Resource> {
  const wanted = new Set(names.map((name) => name.trim()));
  const found = new Set([...resources.values()].filter(({ id, pid }) => wanted.has(id) || wanted.has(pid)));
  for (const { id, pid } of found) for (const name of [id, pid]) wanted.delete(name);
  const [unknown] = wanted;
  if (unknown !== undefined)
    throw badRequest(`There is no resource "${unknown.slice(0, 300)}". /api/resources lists them.`);
  return found;
}

/** The chosen resources, with their parts. Throws a 400 that names what is unknown. */
export function selectResources(snapshot: Snapshot, { names, languages, queryType }: Selector): Resource[] {
  const chosen = names.length > 0 ? new Set(withDescendants([...named(snapshot, names)])) : undefined;
  const codes = new Set(languages.map(threeLetterCode));
  const declared = new Set(
    codes.size > 0 ? [...snapshot.resources.values()].flatMap((resource) => resource.languages) : [],
  );
  const unknown = [...codes].find((code) => !declared.has(code));
  if (unknown !== undefined)
    throw badRequest(`No resource has the language "${unknown.slice(0, 100)}". /api/resources lists them.`);

  const isWanted = (code: string): boolean => codes.has(code);
  // A collection of several languages gives way to its parts, where those are in the wanted ones.
  const hasLanguage = (resource: Resource): boolean =>
    codes.size === 0 ||
    (resource.languages.some(isWanted) &&
      (chosen !== undefined ||
        resource.languages.every(isWanted) ||
        !resource.children.some((part) => part.languages.some(isWanted))));
  const selected = [...snapshot.resources.values()].filter(
    (resource) => (chosen?.has(resource) ?? supports(resource, queryType)) && hasLanguage(resource),
  );
  if (selected.length === 0)
    throw badRequest(`No resource fits both the choice and the query type ${queryType}.`);
  return selected;
}
