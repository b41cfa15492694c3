import { hash } from 'node:crypto';

// Drawing without replacement. It is as if every hit got a random key, and the hits with the smallest keys were taken.
// Each resource makes its own keys, the smallest first. So the draw does not depend on the order of the resources, and
// leaving one out changes nothing for the others, except that they give more.

/** A number between 0 and 1 that depends on nothing but its arguments. */
export const random = (...seed: (string | number)[]): number =>
  (hash('sha256', JSON.stringify(seed), 'buffer').readUIntBE(0, 6) + 0.5) / 2 ** 48;

interface Urn {
  id: string;
  total: number;
  /** The smallest key of the hits that are left. */
  key: number;
  drawn: number[];
  /** A Fisher-Yates shuffle of which only the changed places are kept. */
  moved: Map<number, number>;
}

/** Positions from 1, in ascending order, by resource. `totals` has each resource's number of hits. */
export function draw(totals: Map<string, number>, size: number, seed: number): Map<string, number[]> {
  // Keys are exponentially distributed, so the gap to the next smallest of n is too, with a mean of 1 / n.
  const gap = (id: string, total: number, index: number): number =>
    index < total ? -Math.log(random(seed, id, index, 'key')) / (total - index) : Infinity;
  const urns = [...totals].map(([id, total]): Urn => ({
    id,
    total,
    key: gap(id, total, 0),
    drawn: [],
    moved: new Map(),
  }));
  for (let count = 0; count < size && urns.length > 0; count++) {
    const urn = urns.reduce((first, other) => (other.key < first.key ? other : first));
    if (urn.key === Infinity) break;
    const { id, total, drawn, moved } = urn;
    const index = drawn.length;
    const place = index + Math.floor(random(seed, id, index, 'place') * (total - index));
    drawn.push((moved.get(place) ?? place) + 1);
    moved.set(place, moved.get(index) ?? index);
    urn.key += gap(id, total, index + 1);
  }
  return new Map(urns.map(({ id, drawn }) => [id, drawn.sort((a, b) => a - b)]));
}
