import type { Snapshot } from '../../catalogue/catalogue.js';
import { institutionNames, type Resource } from '../../catalogue/model.js';
import { inEnglish } from '../../sru/languages.js';
import { VIEWS, type ResourceDescription, type Restriction, type Translations } from '../../sru/model.js';

/**
 * The pid under which `/sru` lists a resource. A legacy endpoint that is searched as a whole has no pid, so its URL
 * is used.
 */
export function pidOf({ pid, endpoint }: Resource): string {
  return pid || endpoint.url;
}

function restrictionOf({ restriction, endpoint }: Resource): Restriction {
  return restriction === 'none' && endpoint.permissionsRequired.length > 0 ? 'authOnly' : restriction;
}

function withEnglish(texts: Translations): Translations {
  const en = inEnglish(texts);
  return en ? { en, ...texts } : texts;
}

const described = new WeakMap<Snapshot, ResourceDescription[]>();

/**
 * Describes the whole catalogue as the resources of a single endpoint, listing each pid once. Lex fields are left
 * out, because the XML schema that supports restrictions has no place for them.
 */
export function describeCatalogue(snapshot: Snapshot): ResourceDescription[] {
  const resources = described.get(snapshot) ?? describeUncached(snapshot);
  described.set(snapshot, resources);
  return resources;
}

function describeUncached({ endpoints }: Snapshot): ResourceDescription[] {
  const seen = new Set<string>();
  const describe = (resources: Resource[]): ResourceDescription[] =>
    resources.flatMap((resource) => {
      const pid = pidOf(resource);
      if (seen.has(pid)) return describe(resource.children);
      seen.add(pid);
      const advanced = resource.capabilities.includes('advanced-search');
      const { institution, endpoint } = resource;
      return {
        ...resource,
        pid,
        // The specification requires an English text wherever there is any.
        title: withEnglish(resource.title),
        description: withEnglish(resource.description),
        institution:
          Object.keys(institution).length > 0
            ? withEnglish(institution)
            : institutionNames(endpoint.institution),
        restriction: restrictionOf(resource),
        dataViews: resource.dataViews.filter(({ mimeType }) => advanced || mimeType !== VIEWS.advanced),
        layers: advanced ? resource.layers : [],
        lexFields: [],
        children: describe(resource.children),
      };
    });
  return describe(endpoints.flatMap(({ resources }) => resources));
}
