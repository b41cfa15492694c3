/** The most that one party may have, so that `demands` fit into `total` and only the largest are cut. */
export function fairShare(demands: number[], total: number): number {
  let left = total;
  for (const [index, demand] of demands.toSorted((a, b) => a - b).entries()) {
    const share = left / (demands.length - index);
    if (demand > share) return share;
    left -= demand;
  }
  return Infinity;
}
