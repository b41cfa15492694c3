/** Remembers the id of each accepted token until that token has expired. */
export class ReplayCache {
  private readonly expiries = new Map<string, number>();

  constructor(private readonly size: number) {}

  /** Records a token's id. A full cache refuses new ids, because forgetting an unexpired one would allow a replay. */
  admit(id: string, expiresAt: number, now: number): 'new' | 'repeated' | 'full' {
    if (this.expiries.has(id)) return 'repeated';
    // Ids arrive roughly in order of expiry, so the whole cache is searched only when it is full.
    const full = this.expiries.size >= this.size;
    for (const [oldId, expiry] of this.expiries) {
      if (expiry < now) this.expiries.delete(oldId);
      else if (!full) break;
    }
    if (this.expiries.size >= this.size) return 'full';
    this.expiries.set(id, expiresAt);
    return 'new';
  }
}
