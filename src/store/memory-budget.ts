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

/** An entry's share of the nodes when leaves are half full, as they are after puts in descending order. */
const NODE_BYTES_PER_ENTRY = 30;
/** As many as a tree's node memory holds at that rate. */
const MAX_PARTITION_ENTRIES = 50_000_000;
const RESIDENT_FACTOR = 1.25;
/** Room for two of the largest values. */
const RESIDENT_EXTRA_BYTES = 17 * 2 ** 20;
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
  /** Whether a partition is near the end of what it can address, which only more workers mend. */
  isOutOfAddresses = false;
  /** What each partition can allocate without passing the cap on resident memory, and the least of these. */
  #rooms: readonly number[] = [];
  #leastRoom = 0;
  readonly #trees: readonly Tree[];

  constructor(
    trees: readonly Tree[],
    readonly limitBytes: number,
  ) {
    this.#trees = trees;
    this.measure();
  }

  /** Whether effects that were admitted elsewhere, by an earlier run, must stop coming. */
  get isOverrun(): boolean {
    return (
      this.isOutOfAddresses ||
      (this.usedBytes > this.limitBytes && this.residentBytes > residentCap(this.limitBytes))
    );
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
    this.isOutOfAddresses = trees.some(
      (tree) => Math.min(tree.spareNodeBytes, tree.heap.untouchedBytes) < HEADROOM_BYTES,
    );
    this.#rooms = trees.map((tree) => this.#roomIn(tree));
    this.#leastRoom = Math.min(...this.#rooms);
  }

  /** Whether entries that cost `added` certainly fit, once others that cost `freed` are gone. */
  fits(added: number, freed: number): boolean {
    return added <= this.#leastRoom && this.#isWithinLimit(added, freed);
  }

  /** The exact answer, for a commit with nothing in flight before it. `allocations` is by partition. */
  refusal(added: number, freed: number, allocations: readonly number[]): BtkvError | null {
    const refuse = (cause: string, flag: string): BtkvError =>
      new BtkvError('memory_full', `${cause}; delete entries or restart with a higher ${flag}`);
    if (!this.#isWithinLimit(added, freed)) {
      return refuse(
        `the entries take ${this.usedBytes} of the ${this.limitBytes} bytes that --max-memory allows`,
        '--max-memory',
      );
    }
    const short = allocations.findIndex((bytes, partition) => bytes > this.#rooms[partition]);
    if (short < 0) return null;
    if (this.isOutOfAddresses || this.#trees[short].count >= MAX_PARTITION_ENTRIES)
      return refuse('a partition is full', '--workers');
    return refuse('no piece of free memory is large enough for this write', '--max-memory');
  }

  #isWithinLimit(added: number, freed: number): boolean {
    return added <= freed || this.usedBytes + added - freed <= this.limitBytes;
  }

  #roomIn(tree: Tree): number {
    if (tree.count >= MAX_PARTITION_ENTRIES || tree.spareNodeBytes < HEADROOM_BYTES) return 0;
    // What one partition has freed is of no use to another, so each may always grow to its own share.
    const ownGrowth = residentCap(this.limitBytes / this.#trees.length) - tree.touchedBytes;
    const growth = Math.max(residentCap(this.limitBytes) - this.residentBytes, ownGrowth);
    return Math.max(tree.heap.largestFreeBytes, Math.min(growth, tree.heap.untouchedBytes - HEADROOM_BYTES));
  }
}
