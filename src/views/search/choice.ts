import type { Snapshot } from '../../catalogue/catalogue.js';
import { covers, isCoveredByParent } from '../../catalogue/cover.js';
import type { Resource } from '../../catalogue/model.js';
import { fingerprint } from '../../crypto/secrets.js';
import { encodeChoice, KEY_LENGTH, type ChoiceNode } from '../browser/choice-code.js';

/** The resources whose boxes are ticked. */
export type Choice = Set<Resource>;

const keys = new WeakMap<Resource, string>();

/** Made from the id alone, so that a link outlasts changes of the catalogue and works on every node. */
export function keyOf(resource: Resource): string {
  const key = keys.get(resource) ?? fingerprint(resource.id).slice(0, KEY_LENGTH);
  keys.set(resource, key);
  return key;
}

export const rootsOf = ({ endpoints }: Snapshot): Resource[] =>
  endpoints.flatMap(({ resources }) => resources);

/** Goes down the trees. `stateOf` gives undefined for a resource that follows its parent. */
function cascade(
  snapshot: Snapshot,
  base: boolean | undefined,
  stateOf: (resource: Resource) => boolean | undefined,
  earlier?: Choice,
): Choice {
  const choice: Choice = new Set();
  const walk = (resources: Resource[], inherited: boolean | undefined): void => {
    for (const resource of resources) {
      const state = stateOf(resource) ?? inherited;
      if (state ?? earlier?.has(resource)) choice.add(resource);
      walk(resource.children, state);
    }
  };
  walk(rootsOf(snapshot), base);
  return choice;
}

export function choiceCode(snapshot: Snapshot, choice: Choice): string {
  const toNode = (resource: Resource): ChoiceNode => ({
    key: keyOf(resource),
    isTicked: choice.has(resource),
    children: resource.children.map(toNode),
  });
  return encodeChoice(rootsOf(snapshot).map(toNode));
}

/** `lost` counts the resources that the code ticks and the catalogue no longer has. */
export function choiceFromCode(snapshot: Snapshot, code = 'all'): { choice: Choice; lost: number } {
  const [base, ...lists] = code.split('.', 3);
  const [ticked, unticked] = [0, 1].map(
    (index) => new Set(lists[index]?.match(new RegExp(`.{${KEY_LENGTH}}`, 'g'))),
  );
  const lost = new Set(ticked);
  const choice = cascade(snapshot, base !== 'none', (resource) => {
    if (lists.length === 0) return undefined;
    lost.delete(keyOf(resource));
    return ticked?.has(keyOf(resource)) ? true : unticked?.has(keyOf(resource)) ? false : undefined;
  });
  return { choice: withoutPartialParents(snapshot, choice), lost: lost.size };
}

/** Whether a link's code has lost its end. `length` is what the link says that it had; older links do not say. */
export function isCutShort(code: string | undefined, length = 0): boolean {
  const pattern = new RegExp(`^(all|none)(\\.([^.]{${KEY_LENGTH}})*){0,2}(?<!\\.)$`);
  return (code?.length ?? 0) < length || (code !== undefined && !pattern.test(code));
}

/** These resources, with the parts that they cover. */
export function choiceOfIds(snapshot: Snapshot, ids: string[]): Choice {
  const named = new Set(ids);
  return cascade(
    snapshot,
    false,
    (resource) => named.has(resource.id) || (isCoveredByParent(resource) && undefined),
  );
}

/**
 * The choice after a form was edited without JavaScript, where a box changes nothing around it. A changed box passes
 * its state down. An unticked one unticks the parents that would cover it.
 */
export function choiceAfterEdit(snapshot: Snapshot, earlier: Choice, tickedIds: string[]): Choice {
  const ticked = new Set(tickedIds);
  const changed = (resource: Resource): boolean | undefined =>
    ticked.has(resource.id) === earlier.has(resource) ? undefined : ticked.has(resource.id);
  return withoutPartialParents(snapshot, cascade(snapshot, undefined, changed, earlier));
}

/** Unticks each parent whose search would find the text of an unticked part. */
function withoutPartialParents(snapshot: Snapshot, choice: Choice): Choice {
  for (const resource of snapshot.resources.values()) {
    if (choice.has(resource)) continue;
    for (let above = resource.parent; above; above = above.parent)
      if (covers(above, resource)) choice.delete(above);
  }
  return choice;
}
