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

/** Servers refuse an address of about 8,000 characters, and a login link holds this one, encoded once more. */
const MAX_ENCODED_LENGTH = 7000;

/** What a link may have to leave out, and what the page then says. */
export const TOO_LARGE = {
  choice: 'This choice of resources is too large for a link. A bookmark or a login keeps only the query.',
  query:
    'This query is too long for a link. A bookmark or a login keeps neither it nor the choice of resources.',
};
export type Omitted = keyof typeof TOO_LARGE;

export interface FormLink {
  address: string;
  omitted?: Omitted;
}

/** The address of the filled-in form, with as much as fits. */
export function formLink(
  path: string,
  fields: { query: string; queryType: string; choice: string },
  variants: string[] = [],
): FormLink {
  const { query, queryType, choice } = fields;
  const addressOf = (kept: Record<string, string>): string => {
    const pairs = Object.entries(kept).flatMap((pair): [string, string][] => [
      pair,
      ...(pair[0] === 'query' ? variants : []).map((one): [string, string] => ['variant', one]),
    ]);
    return `${path}?${new URLSearchParams(pairs).toString()}`;
  };
  const links: FormLink[] = [
    // Mail programs and line breaks cut links short. `length` comes first, and shows that.
    { address: addressOf({ ...(choice !== 'all' && { length: String(choice.length) }), ...fields }) },
    { address: addressOf({ query, queryType, omitted: 'choice' }), omitted: 'choice' },
  ];
  return (
    links.find(({ address }) => encodeURIComponent(address).length <= MAX_ENCODED_LENGTH) ?? {
      address: addressOf({ queryType, omitted: 'query' }),
      omitted: 'query',
    }
  );
}
