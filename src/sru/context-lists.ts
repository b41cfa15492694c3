/** What a search found, as far as it was read. */
export interface Found {
  /** The text of each hit. */
  lines: string[];
  /** No further hits follow. */
  isComplete: boolean;
  /** Only if it is exact. */
  total?: number;
}

/**
 * Compares the hits for a list of pids with those for each of its members, which share no part. Undefined if too little
 * was read to tell.
 */
export function compareList(list: Found, members: Found[]): 'more' | 'fewer' | 'same' | undefined {
  const all = [list, ...members];
  const lines = members.flatMap((member) => member.lines);
  if (all.every(({ isComplete }) => isComplete)) {
    const [own, theirs] = [new Set(list.lines), new Set(lines)];
    if (list.lines.some((line) => !theirs.has(line))) return 'more';
    return lines.every((line) => own.has(line)) ? 'same' : 'fewer';
  }
  if (list.lines.length === 0 && lines.length > 0) return 'fewer';
  if (all.some(({ total }) => total === undefined)) return undefined;
  const excess = members.reduce((rest, { total = 0 }) => rest - total, list.total ?? 0);
  return excess > 0 ? 'more' : excess < 0 ? 'fewer' : 'same';
}
