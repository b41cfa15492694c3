import type { Search } from '../model.js';

/** Watchers check their credential each time they wake, so none waits longer than this. */
const LONGEST_WAIT_MS = 750;

/** Those who wait for a search to change. */
export class Watchers {
  private readonly waits = new Map<
    string,
    { promise: Promise<Search | undefined>; end(current?: Search): void }
  >();

  wait(key: string, longestMs = LONGEST_WAIT_MS): Promise<Search | undefined> {
    let wait = this.waits.get(key);
    if (!wait) {
      let resolve: (current?: Search) => void;
      const end = (current?: Search): void => {
        clearTimeout(timer);
        this.waits.delete(key);
        // Resolving later lets watchers read results that arrive together in one go.
        setImmediate(resolve, current);
      };
      const timer = setTimeout(end, longestMs).unref();
      wait = { promise: new Promise((done) => (resolve = done)), end };
      this.waits.set(key, wait);
    }
    return wait.promise;
  }

  wake(key: string, current?: Search): void {
    this.waits.get(key)?.end(current);
  }
}
