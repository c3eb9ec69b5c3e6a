import type { Interval } from '../../protocol/bounds.js';
import { Slice } from '../../protocol/slice.js';
import { HeadFilter } from './head-filter.js';
import { partitionPoint } from './range-tally.js';

/** An interval as slices, for comparing with keys that lie in shared memory. */
export class KeyRange {
  readonly lower: Slice;
  readonly upper: Slice | null;

  constructor({ lower, upper }: Interval) {
    this.lower = Slice.of(lower);
    this.upper = upper === null ? null : Slice.of(upper);
  }
}

function isBelow(key: Slice, upper: Slice | null): boolean {
  return upper === null || key.compare(upper) < 0;
}

function higher(a: Slice | null, b: Slice | null): Slice | null {
  return a === null || isBelow(a, b) === false ? a : b;
}

/**
 * Finds the items whose ranges meet a key or a range, in time that does not follow the number of others.
 * The items are sorted by lower end, and read as a balanced tree whose nodes know the highest upper end below.
 */
export class IntervalIndex<Item extends { readonly range: KeyRange }> {
  readonly #items: Item[] = [];
  /** Worked out at the first search after a change. */
  #reach: (Slice | null)[] | null = null;
  #filter = new HeadFilter([]);

  get size(): number {
    return this.#items.length;
  }

  add(item: Item): void {
    this.#items.splice(this.#firstFrom(item.range.lower), 0, item);
    this.#reach = null;
  }

  remove(item: Item): void {
    const index = this.#items.indexOf(item, this.#firstFrom(item.range.lower));
    if (index >= 0) this.#items.splice(index, 1);
    this.#reach = null;
  }

  /** Visits the items that meet the keys from `lower` up to `upper`. With `upper` the same slice, just that key. */
  search(lower: Slice, upper: Slice | null, visit: (item: Item) => void): void {
    const items = this.#items;
    if (items.length === 0) return;
    if (this.#reach === null) {
      this.#reach = new Array(items.length);
      this.#measure(this.#reach, 0, items.length);
      this.#filter = new HeadFilter(items.map(({ range }) => range));
    }
    if (upper === lower && !this.#filter.mayHold(lower)) return;
    this.#search(this.#reach, 0, items.length, lower, upper, visit);
  }

  #firstFrom(lower: Slice): number {
    return partitionPoint(this.#items, ({ range }) => range.lower.compare(lower) < 0);
  }

  #measure(reach: (Slice | null)[], from: number, to: number): Slice | null {
    const middle = (from + to) >> 1;
    let highest = this.#items[middle].range.upper;
    if (from < middle) highest = higher(highest, this.#measure(reach, from, middle));
    if (middle + 1 < to) highest = higher(highest, this.#measure(reach, middle + 1, to));
    reach[middle] = highest;
    return highest;
  }

  #search(
    reach: (Slice | null)[],
    from: number,
    to: number,
    lower: Slice,
    upper: Slice | null,
    visit: (item: Item) => void,
  ): void {
    while (from < to) {
      const middle = (from + to) >> 1;
      const item = this.#items[middle];
      if (!isBelow(lower, reach[middle])) return;
      if (startsWithin(item.range, lower, upper)) {
        if (isBelow(lower, item.range.upper)) visit(item);
        this.#search(reach, middle + 1, to, lower, upper, visit);
      }
      to = middle;
    }
  }
}

/** Whether a range starts before the end of what is searched for. */
function startsWithin(range: KeyRange, lower: Slice, upper: Slice | null): boolean {
  return upper === lower ? range.lower.compare(lower) <= 0 : isBelow(range.lower, upper);
}

/** Whether a range meets the keys from `lower` up to `upper`, as in `search`. It must not be empty. */
export function meets(range: KeyRange, lower: Slice, upper: Slice | null): boolean {
  return startsWithin(range, lower, upper) && isBelow(lower, range.upper);
}
