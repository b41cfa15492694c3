// The choice of resources as a short text for links, used by the server and the browser alike. It is
// `DEFAULT.TICKED.UNTICKED`: `all` or `none`, then the keys of the resources that differ from their parent.

export const KEY_LENGTH = 5;

export interface ChoiceNode {
  key: string;
  isTicked: boolean;
  children: ChoiceNode[];
}

function encodeFrom(roots: ChoiceNode[], base: boolean): string {
  let [ticked, unticked] = ['', ''];
  const walk = (nodes: ChoiceNode[], inherited: boolean): void => {
    for (const { key, isTicked, children } of nodes) {
      if (isTicked && !inherited) ticked += key;
      if (!isTicked && inherited) unticked += key;
      walk(children, isTicked);
    }
  };
  walk(roots, base);
  return [base ? 'all' : 'none', ticked, unticked].join('.').replace(/\.+$/, '');
}

export function encodeChoice(roots: ChoiceNode[]): string {
  const [fromAll, fromNone] = [encodeFrom(roots, true), encodeFrom(roots, false)];
  return fromAll.length < fromNone.length ? fromAll : fromNone;
}
