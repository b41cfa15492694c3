// How the nodes divide one endpoint's slots. This is only the arithmetic; `SharedSlots` exchanges the claims.

/** What a node has told the others about one endpoint. */
export interface Claim {
  /** It has at most this many requests in flight. All nodes' together never pass the endpoint's slots. */
  held: number;
  /** How many slots it could use, if that is more than it holds. */
  wanted?: number;
  /** Its place in line while it holds none. The lowest is first. */
  ticket?: number;
}

export interface Use {
  /** Requests in flight. */
  active: number;
  /** Requests in flight and waiting. */
  demand: number;
  /** It has only just got its turn, so it keeps one slot even if more nodes wait than there are slots. */
  keepsOne: boolean;
}

const LAST = Number.MAX_SAFE_INTEGER;
const wantOf = ({ held, wanted }: Claim): number => wanted ?? held;

/** Deals the slots one at a time to each claim that wants more, beginning with those that hold none. */
function deal(slots: number, claims: Claim[]): Map<Claim, number> {
  const place = ({ held, ticket = LAST - 1 }: Claim): number => (held > 0 ? LAST : ticket);
  const order = claims.toSorted((a, b) => place(a) - place(b) || b.held - a.held);
  const shares = new Map(order.map((claim) => [claim, 0]));
  for (let round = 0, left = slots; round < slots && left > 0; round++)
    for (const claim of order) if (wantOf(claim) > round && left-- > 0) shares.set(claim, round + 1);
  return shares;
}

/** This node's next claim, and how many requests it may have in flight under it. */
export function nextClaim(
  slots: number,
  own: Claim,
  others: Claim[],
  { active, demand, keepsOne }: Use,
): { claim: Claim; limit: number } {
  const wanted = Math.min(slots, demand);
  const asked = { ...own, wanted };
  const shares = deal(slots, [...others, asked]);
  // Slots that nobody else holds or is due are taken too, so that further requests need no new claim.
  const dueToOthers = others.reduce((sum, other) => sum + Math.max(other.held, shares.get(other) ?? 0), 0);
  const isTurn = keepsOne && wanted > 0 && own.held > 0;
  const heldByOthers = others.reduce((sum, { held }) => sum + held, 0);
  const share = shares.get(asked) ?? 0;
  const due = Math.max(share, slots - dueToOthers, isTurn ? 1 : 0);
  const limit = Math.max(0, Math.min(due, slots - heldByOthers));
  const held = Math.max(limit, Math.min(active, own.held));
  if (wanted <= held) return { claim: { held }, limit };
  const lastTicket = Math.max(0, ...others.map(({ ticket = 0 }) => ticket));
  return { claim: { held, wanted, ticket: held > 0 ? undefined : (own.ticket ?? lastTicket + 1) }, limit };
}
