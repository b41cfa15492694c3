export function element<T extends HTMLElement>(selector: string, parent: ParentNode = document): T {
  const found = parent.querySelector<T>(selector);
  if (!found) throw new Error(`The page has no ${selector}`);
  return found;
}

/** Only for markup from our own server, which has escaped all text in it. */
export function parseMarkup(html: string): DocumentFragment {
  return Object.assign(document.createElement('template'), { innerHTML: html }).content;
}

/** Leaves unchanged children in place, and keeps what the user has unfolded or focused. */
export function update(id: string, html: string): void {
  // Some parts are not on every user's page.
  const holder = document.getElementById(id);
  if (!holder) return;
  const fresh = parseMarkup(html);
  for (const details of fresh.querySelectorAll('details'))
    details.open = (document.getElementById(details.id) as HTMLDetailsElement | null)?.open ?? details.open;
  const focusable = (): HTMLElement[] => [...holder.querySelectorAll<HTMLElement>('a, button, summary')];
  const focused = focusable().indexOf(document.activeElement as HTMLElement);
  const old = new Map([...holder.children].map((child) => [child.outerHTML, child]));
  const wanted = [...fresh.children].map((child) => old.get(child.outerHTML) ?? child);
  for (const child of [...holder.children]) if (!wanted.includes(child)) child.remove();
  for (const [index, child] of wanted.entries())
    if (holder.children[index] !== child) holder.insertBefore(child, holder.children[index] ?? null);
  if (focused >= 0 && !holder.contains(document.activeElement))
    focusable()[focused]?.focus({ preventScroll: true });
}
