/**
 * Decides whether a write fits, before it is logged: applying it must not fail.
 *
 * The limit is on what the entries cost, which depends on the content alone. So whatever was deleted can be
 * put again, and a folder always opens under the limit it was written with. Resident memory can be higher,
 * when freed space is in pieces too small for new values, and has a cap of its own.
 */

import type { Entry } from '../../protocol/entry.js';
import { BtkvError } from '../../protocol/errors.js';
import { recordBytes } from '../tree/records.js';
import { MAX_TREE_BYTES, type Tree } from '../tree/tree.js';

/** An entry's share of the nodes when leaves are half full, as they are after puts in key order. */
const NODE_BYTES_PER_ENTRY = 28;
const RESIDENT_FACTOR = 1.25;
const RESIDENT_EXTRA_BYTES = 16 * 2 ** 20;
/** Address space that stays unused, and covers the records and splits of all batches in flight at their worst. */
const HEADROOM_BYTES = 2 ** 29;

export function costOf(entry: Entry): number {
  return recordBytes(entry) + NODE_BYTES_PER_ENTRY;
}

/** The address space for each partition. Large values may all land in one. */
export function reservationFor(limitBytes: number): number {
  return Math.min(residentCap(limitBytes) + 2 * HEADROOM_BYTES, MAX_TREE_BYTES);
}

/** The highest limit that this many partitions can address. */
export function largestLimit(partitions: number): number {
  return ((MAX_TREE_BYTES - 2 * HEADROOM_BYTES) / RESIDENT_FACTOR) * partitions;
}

function residentCap(limitBytes: number): number {
  return Math.ceil(limitBytes * RESIDENT_FACTOR) + RESIDENT_EXTRA_BYTES;
}

export interface PartitionUsage {
  readonly entries: number;
  readonly usedBytes: number;
  readonly residentBytes: number;
}

export class MemoryBudget {
  /** As of the last round. */
  partitions: readonly PartitionUsage[] = [];
  usedBytes = 0;
  residentBytes = 0;
  /** Whether effects that were admitted elsewhere, by an earlier run, must stop coming. */
  isOverrun = false;
  /** What can be allocated, in any partition, without passing the cap on resident memory. */
  #roomBytes = 0;
  readonly #trees: readonly Tree[];

  constructor(
    trees: readonly Tree[],
    readonly limitBytes: number,
  ) {
    this.#trees = trees;
    this.measure();
  }

  /** Call it while the trees are quiet. */
  measure(): void {
    const trees = this.#trees;
    this.partitions = trees.map((tree) => ({
      entries: tree.count,
      usedBytes: tree.entryBytes + tree.count * NODE_BYTES_PER_ENTRY,
      residentBytes: tree.touchedBytes,
    }));
    this.usedBytes = this.partitions.reduce((sum, { usedBytes }) => sum + usedBytes, 0);
    this.residentBytes = this.partitions.reduce((sum, { residentBytes }) => sum + residentBytes, 0);
    const growth = residentCap(this.limitBytes) - this.residentBytes;
    this.#roomBytes = Number.POSITIVE_INFINITY;
    this.isOverrun = growth < 0 && this.usedBytes > this.limitBytes;
    for (const tree of trees) {
      const spare = tree.untouchedBytes - HEADROOM_BYTES;
      if (spare < 0) this.isOverrun = true;
      const room = spare < 0 ? 0 : Math.max(tree.heap.largestFreeBytes, Math.min(growth, spare));
      this.#roomBytes = Math.min(this.#roomBytes, room);
    }
  }

  /** Whether entries that cost `added` fit, once others that cost `freed` are gone. */
  fits(added: number, freed: number): boolean {
    return added <= this.#roomBytes && (added <= freed || this.usedBytes + added - freed <= this.limitBytes);
  }

  /** Why they do not. */
  refusal(added: number, freed: number): BtkvError {
    const cause =
      this.usedBytes + added - freed > this.limitBytes
        ? `the entries take ${this.usedBytes} of the ${this.limitBytes} bytes that --max-memory allows`
        : 'no piece of free memory is large enough for this write';
    return new BtkvError('memory_full', `${cause}; delete entries or restart with a higher --max-memory`);
  }
}
