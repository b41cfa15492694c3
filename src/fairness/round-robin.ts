/** A queue for each caller. `shift` rotates through the callers, so a long queue delays the others by one item. */
export class RoundRobin<T> {
  /** The first caller is served next. Each queue is a set, so that an item can be removed from the middle. */
  private readonly queues = new Map<string, Set<T>>();
  size = 0;

  lengthOf(caller: string): number {
    return this.queues.get(caller)?.size ?? 0;
  }

  push(caller: string, item: T): void {
    this.queues.set(caller, (this.queues.get(caller) ?? new Set<T>()).add(item));
    this.size++;
  }

  remove(caller: string, item: T): void {
    const queue = this.queues.get(caller);
    if (!queue?.delete(item)) return;
    this.size--;
    if (queue.size === 0) this.queues.delete(caller);
  }

  shift(): T | undefined {
    for (const [caller, queue] of this.queues) {
      const [item] = queue;
      queue.delete(item as T);
      this.size--;
      this.queues.delete(caller);
      if (queue.size > 0) this.queues.set(caller, queue);
      return item;
    }
    return undefined;
  }
}
