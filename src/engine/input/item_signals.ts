/** Watches the signals of single items, with one listener per signal however many items share it. */
export class ItemSignals {
  private readonly watched = new Map<AbortSignal, { items: Set<() => void>; listener(): void }>();

  /** Calls `cancel` when the signal aborts, until what this returns is called. */
  watch(signal: AbortSignal, cancel: () => void): () => void {
    let entry = this.watched.get(signal);
    if (entry === undefined) {
      const items = new Set<() => void>();
      entry = { items, listener: () => items.forEach((each) => each()) };
      signal.addEventListener("abort", entry.listener);
      this.watched.set(signal, entry);
    }
    const { items, listener } = entry;
    items.add(cancel);
    return () => {
      if (!items.delete(cancel) || items.size > 0) return;
      signal.removeEventListener("abort", listener);
      this.watched.delete(signal);
    };
  }

  close(): void {
    for (const [signal, { listener }] of this.watched) {
      signal.removeEventListener("abort", listener);
    }
    this.watched.clear();
  }
}
