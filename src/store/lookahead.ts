import type { Slice } from '../../protocol/slice.js';
import type { Cursor } from '../tree/cursor.js';
import { descendTogether, GROUP_SIZE } from '../tree/prefetch.js';
import type { Partitions } from './partitions.js';
import { type ReadCounters, Reader } from './reader.js';

export const LANES = GROUP_SIZE;

/**
 * Walks the trees for several requests at once, so that their cache misses overlap. Each request has a lane,
 * a reader that then finishes it. Plan, walk and finish without returning to the event loop.
 */
export class Lookahead {
  readonly lanes: readonly Reader[];
  readonly #cursors: Cursor[] = [];
  #cursorCount = 0;
  /** The key planned for each lane. */
  readonly #keys: (Slice | null)[] = new Array(LANES).fill(null);

  constructor(partitions: Partitions, counters: ReadCounters) {
    this.lanes = Array.from({ length: LANES }, () => new Reader(partitions, counters));
  }

  /** The lane's request will look `key` up. */
  planAt(lane: number, key: Slice): void {
    this.#cursors[this.#cursorCount++] = this.lanes[lane].aimAt(key);
    this.#keys[lane] = key;
  }

  /** The lane's request will look for a neighbour of `key`, which can be in any partition. */
  planNear(lane: number, key: Slice): void {
    const cursors = this.lanes[lane].scan.cursors;
    for (let i = 0; i < cursors.length; i++) this.#cursors[this.#cursorCount++] = cursors[i].aimNear(key);
    this.#keys[lane] = key;
  }

  /** Carries out what was planned for the first `count` lanes. */
  walk(count: number): void {
    const walked = this.#cursorCount > 1 && this.#descend();
    for (let i = 0; i < count; i++) {
      this.lanes[i].walked = walked ? this.#keys[i] : null;
      this.lanes[i].snapshot.batch = this.lanes[0].snapshot.batch;
      this.#keys[i] = null;
    }
    this.#cursorCount = 0;
  }

  #descend(): boolean {
    this.lanes[0].snapshot.open();
    try {
      descendTogether(this.#cursors, this.#cursorCount);
      return true;
    } catch {
      // It met garbage. Each request walks alone instead, and a real fault shows again there.
      return false;
    }
  }
}
