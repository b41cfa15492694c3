/** Lets one holder through at a time for each name. */
export class Turns {
  private readonly waiting = new Map<string, (() => void)[]>();

  /** Resolves when the turn has come, with the function that ends it. */
  async wait(name: string): Promise<() => void> {
    let end = (): void => undefined;
    await new Promise<void>((begin) => (end = this.request(name, begin)));
    return end;
  }

  /** Calls `begin` when the turn has come. The returned function ends the turn, or the wait for it. */
  request(name: string, begin: () => void): () => void {
    const line = this.waiting.get(name) ?? [];
    this.waiting.set(name, line);
    if (line.push(begin) === 1) begin();
    return () => {
      const place = line.indexOf(begin);
      if (place < 0) return;
      line.splice(place, 1);
      if (line.length === 0) this.waiting.delete(name);
      else if (place === 0) line[0]?.();
    };
  }
}
