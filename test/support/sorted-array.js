/** The model that trees and servers are compared with: entries in a sorted array, filtered naively. */
export class SortedArray {
  entries = [];

  #rank(key) {
    let low = 0;
    for (let high = this.entries.length; low < high; ) {
      const middle = (low + high) >> 1;
      if (Buffer.compare(this.entries[middle].key, key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  get(key) {
    const entry = this.entries[this.#rank(key)];
    return entry?.key.equals(key) ? entry : undefined;
  }

  put(entry) {
    this.entries.splice(this.#rank(entry.key), this.get(entry.key) ? 1 : 0, entry);
  }

  remove(key) {
    return this.get(key) && this.entries.splice(this.#rank(key), 1)[0];
  }

  next(key) {
    return this.entries[this.#rank(key) + (this.get(key) ? 1 : 0)];
  }

  prev(key) {
    return this.entries[this.#rank(key) - 1];
  }

  scan({ gt, gte, lt, lte, prefix, reverse, limit } = {}) {
    const found = this.entries.filter(
      ({ key }) =>
        (!gt || Buffer.compare(key, gt) > 0) &&
        (!gte || Buffer.compare(key, gte) >= 0) &&
        (!lt || Buffer.compare(key, lt) < 0) &&
        (!lte || Buffer.compare(key, lte) <= 0) &&
        (!prefix || key.subarray(0, prefix.length).equals(prefix)),
    );
    return (reverse ? found.reverse() : found).slice(0, limit);
  }
}

/** Some of the five bounds, drawn from `makeKey`. */
export function randomBounds(random, makeKey) {
  const bounds = {};
  for (const name of ['gt', 'gte', 'lt', 'lte', 'prefix']) {
    if (!random.chance(0.3)) continue;
    const key = makeKey();
    bounds[name] =
      name === 'prefix' || random.chance(0.2) ? key.subarray(0, random.below(key.length + 1)) : key;
  }
  return bounds;
}
