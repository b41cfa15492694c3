/** Lets one holder through at a time for each name. */
export class Turns {
  private readonly last = new Map<string, Promise<void>>();

  /** Resolves when the turn has come, with the function that ends it. */
  async wait(name: string): Promise<() => void> {
    const before = this.last.get(name);
    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    this.last.set(name, ended);
    await before;
    return () => {
      if (this.last.get(name) === ended) this.last.delete(name);
      end();
    };
  }
}
