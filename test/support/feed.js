/** What a watch has delivered, as `{revision, events}`, and why it ended. */
export class Feed {
  changes = [];
  error = null;
  #taken = 0;
  #wake = () => {};

  push(change) {
    this.changes.push(change);
    this.#wake();
  }

  end(error) {
    this.error ??= error;
    this.#wake();
  }

  /** The next change. It rejects once the watch has ended. */
  async next() {
    while (this.#taken === this.changes.length) {
      if (this.error !== null) throw this.error;
      await new Promise((resolve) => {
        this.#wake = resolve;
      });
    }
    return this.changes[this.#taken++];
  }

  /** All changes so far, once one has reached `revision`. */
  async until(revision) {
    while (!(this.changes.at(-1)?.revision >= revision)) await this.next();
    return this.changes;
  }
}

/** An event with all its keys and bounds as Buffers. */
export function normalEvent({ type, entry, key, range }, toEntry) {
  if (entry) return { type, entry: toEntry(entry) };
  if (key) return { type, key: Buffer.from(key) };
  return {
    type,
    range: Object.fromEntries(Object.entries(range).map(([name, bound]) => [name, Buffer.from(bound)])),
  };
}

/** Applies changes to a SortedArray. */
export function replay(changes, data) {
  for (const { entry, key, range } of changes.flatMap(({ events }) => events)) {
    if (entry) data.put(entry);
    else for (const gone of range ? data.scan(range) : [{ key }]) data.remove(gone.key);
  }
  return data;
}
