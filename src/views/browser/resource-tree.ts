import { encodeChoice, type ChoiceNode } from './choice-code.js';
import { element } from './dom.js';

// Filters the tree of resources, and keeps parents, parts and the form's `choice` in step.

interface Node {
  item: HTMLElement;
  box: HTMLInputElement;
  parts: HTMLDetailsElement | null;
  children: Node[];
  /** Its own text and that of its parents, so that a part is found by its collection's name too. */
  words: string;
  /** Whether it passes the filters itself. */
  matches: boolean;
}

const fold = (text: string): string => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
const withDescendants = (nodes: Node[]): Node[] =>
  nodes.flatMap((node) => [node, ...withDescendants(node.children)]);

const coveredChildren = ({ children }: Node): Node[] =>
  children.filter(({ item }) => item.dataset.covered !== undefined);
const sameChildren = ({ children }: Node): Node[] =>
  children.filter(({ item }) => item.dataset.same !== undefined);

function readNodes(list: Element | null | undefined, inherited = ''): Node[] {
  return [...(list?.children ?? [])].map((child) => {
    const item = child as HTMLElement;
    const [label, about] = [element('label', item), element('p', item)];
    const home = about.querySelector('a');
    const words = `${inherited} ${fold([label.textContent, about.firstChild === home ? '' : about.firstChild?.textContent, home?.href, item.dataset.words].join(' '))}`;
    const parts = item.querySelector<HTMLDetailsElement>(':scope > details');
    return {
      item,
      box: element<HTMLInputElement>('input', label),
      parts,
      words,
      matches: true,
      children: readNodes(parts?.lastElementChild, words),
    };
  });
}

/** The resources that are asked when those are chosen. Each counts as one with the parts that it covers. */
function searched(nodes: Node[], isChosen: (node: Node) => boolean, depth = 0, above = -1): Node[] {
  return nodes.flatMap((node) =>
    isChosen(node) && !node.item.dataset.covered?.split(' ').includes(String(above))
      ? [node, ...searched(node.children, isChosen, depth + 1, depth)]
      : searched(node.children, isChosen, depth + 1, above),
  );
}

const isTicked = ({ box }: Node): boolean => box.checked;
const number = ({ length }: Node[]): string => length.toLocaleString('en');

const FILTERS = ['name', 'language', 'access', 'selected'];
const filterField = (name: string): HTMLInputElement => element(`#filter-${name}`);

/** The filters that are set, for the page's address. */
export function filterValues(): [string, string][] {
  return FILTERS.flatMap((name): [string, string][] => {
    const { type, checked, value } = filterField(name);
    return (type === 'checkbox' ? checked : value) ? [[name, value]] : [];
  });
}

function tick(node: Node, checked: boolean): void {
  for (const { box } of withDescendants([node])) box.checked = checked;
}

/**
 * A parent would search the parts that it covers, so it is unticked with any of them. With `ticksParents`, it is
 * ticked again once all of them are, unless they are only its open samples.
 */
function updateParents(nodes: Node[], ticksParents: (node: Node) => boolean): void {
  for (const node of nodes) {
    updateParents(node.children, ticksParents);
    const covered = coveredChildren(node);
    if (covered.some(({ box }) => !box.checked)) node.box.checked = false;
    else if (sameChildren(node).length > 0 && ticksParents(node)) node.box.checked = true;
    node.box.indeterminate =
      !node.box.checked && node.children.some(({ box }) => box.checked || box.indeterminate);
  }
}

/**
 * What the filters' buttons change: each match with the parts that go along with it, unless only some of those match.
 * Any other part must match itself.
 */
function shownNodes(nodes: Node[], goAlong: (node: Node) => Node[], taken: Node[] = []): Node[] {
  const partsOf = (node: Node): Node[] => goAlong(node).flatMap((part) => [part, ...partsOf(part)]);
  return nodes.flatMap((node) => {
    const parts = partsOf(node);
    const isWhole = parts.every(({ matches }) => matches) || !parts.some(({ matches }) => matches);
    return taken.includes(node) || (node.matches && isWhole)
      ? [node, ...shownNodes(node.children, goAlong, goAlong(node))]
      : shownNodes(node.children, goAlong);
  });
}

export function setUpTree(list: HTMLElement, onChoice: () => void): void {
  const form = element<HTMLFormElement>('#search');
  const centres = [...list.querySelectorAll<HTMLDetailsElement>('.centre')].map((group) => ({
    group,
    wasOpen: group.open,
    nodes: readNodes(group.lastElementChild, fold(element('b', group).textContent ?? '')),
  }));
  const roots = centres.flatMap(({ nodes }) => nodes);
  const all = withDescendants(roots);
  const isFiltered = (): boolean => filterValues().some(([name]) => name !== 'selected');
  /** Somebody who has only set a filter means to search what it shows. */
  const searchesShown = (): boolean => isFiltered() && all.every(isTicked);

  function showFilterNote(): void {
    const shown = new Set(shownNodes(roots, coveredChildren));
    const hidden = searched(roots, isTicked).filter((node) => !shown.has(node) && node.item.hidden);
    const note = element('#filter-note');
    note.hidden = !isFiltered() || hidden.length === 0;
    note.textContent = searchesShown()
      ? `Search asks only the resources that the filter shows: ${number(searched(roots, (node) => shown.has(node)))}.`
      : `Search also asks the selected resources that the filter hides: ${number(hidden)}.`;
  }

  function applyFilters(): void {
    const { name = '', language, access, selected } = Object.fromEntries(filterValues());
    const words = fold(name).split(/\s+/).filter(Boolean);
    const type = element<HTMLInputElement>('[name=queryType]').value;
    const show = (node: Node, takesType: boolean): boolean => {
      const { languages = '', restricted } = node.item.dataset;
      node.matches =
        takesType &&
        (!selected || isTicked(node)) &&
        words.every((word) => node.words.includes(word)) &&
        (!language || languages.split(' ').includes(language)) &&
        (!access || (access === 'restricted') === (restricted !== undefined));
      const hasShownParts = node.children.filter((child) => show(child, takesType)).length > 0;
      if (node.parts && !node.matches && hasShownParts) node.parts.open = true;
      node.item.hidden = !node.matches && !hasShownParts;
      return !node.item.hidden;
    };
    for (const root of roots)
      show(root, !['fcs', 'lex'].includes(type) || (root.item.dataset.types ?? '').includes(type));
    for (const { group, wasOpen, nodes } of centres) {
      group.hidden = nodes.every(({ item }) => item.hidden);
      group.open = wasOpen || filterValues().length > 0;
    }
    element('#shown-count').textContent = `${number(searched(roots, ({ matches }) => matches))} shown`;
    element('#select-only').hidden = !isFiltered();
    element('#select-all').textContent = isFiltered() ? 'Add these' : 'Select all';
    element('#select-none').textContent = isFiltered() ? 'Remove these' : 'Select none';
    showFilterNote();
  }

  function writeChoice(): void {
    const toChoice = ({ item, box, children }: Node): ChoiceNode => ({
      key: item.dataset.key ?? '',
      isTicked: box.checked,
      children: children.map(toChoice),
    });
    element<HTMLInputElement>('[name=choice]').value = encodeChoice(roots.map(toChoice));
  }

  function choiceChanged(ticksParents: (node: Node) => boolean = () => false): void {
    updateParents(roots, ticksParents);
    const asked = searched(roots, isTicked);
    const locked = asked.filter(({ item }) => item.dataset.locked !== undefined);
    element('#selected-count').textContent = number(asked);
    element('#locked-count').textContent = locked.length > 0 ? `${number(locked)} locked` : '';
    for (const { group, nodes } of centres)
      element('summary span', group).textContent = number(searched(nodes, isTicked));
    showFilterNote();
    writeChoice();
    onChoice();
  }

  function select(checked: boolean, onlyThese: boolean): void {
    if (onlyThese) for (const root of roots) tick(root, false);
    // An open sample is searched with its collection, but can stay without it.
    for (const { box } of shownNodes(roots, checked ? coveredChildren : sameChildren)) box.checked = checked;
    // A collection that was shown itself is ticked if all that it covers now is.
    choiceChanged(({ matches }) => checked && matches);
  }

  element('#select-only').addEventListener('click', () => select(true, true));
  element('#select-all').addEventListener('click', () => {
    if (!isFiltered()) filterField('selected').checked = false;
    if (!isFiltered()) applyFilters();
    select(true, false);
  });
  element('#select-none').addEventListener('click', () => select(false, !isFiltered()));
  form.addEventListener('submit', () => searchesShown() && select(true, true));
  form.addEventListener('input', ({ target }) => {
    const node = all.find(({ box }) => box === target);
    if (!node)
      return ['query', 'variant'].includes((target as HTMLInputElement).name) ? undefined : applyFilters();
    tick(node, node.box.checked);
    choiceChanged(({ item }) => node.box.checked && item.contains(node.item));
  });
  // Enter in the filter would start the search.
  element('#filter-name').addEventListener(
    'keydown',
    (event) => event.key === 'Enter' && event.preventDefault(),
  );
  // `choice` says it all, so the ids of thousands of resources need not be sent.
  form.addEventListener('formdata', ({ formData }) =>
    ['resource', 'hasTree'].forEach((name) => formData.delete(name)),
  );
  for (const [name, value] of new URLSearchParams(location.search))
    if (FILTERS.includes(name))
      Object.assign(filterField(name), name === 'selected' ? { checked: true } : { value });
  element('#filters').hidden = false;
  updateParents(roots, () => false);
  writeChoice();
  applyFilters();
}
