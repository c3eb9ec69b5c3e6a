/**
 * Speculative reading of all partitions, on any thread (see tree/clock.ts). Use it inside `attempt`,
 * unless no round can be under way.
 * The entries it returns borrow from the trees, and may be garbage until the snapshot holds.
 */

import { EVERYTHING, type Interval, justAfter, narrow, toInterval } from '../../protocol/bounds.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import type { Entry } from '../../protocol/entry.js';
import type { NearestOptions } from '../../protocol/requests.js';
import type { Slice } from '../../protocol/slice.js';
import { type ReadSet, Snapshot, SPECULATIVE_TRIES } from '../tree/clock.js';
import type { Cursor } from '../tree/cursor.js';
import { Scan } from '../tree/scan.js';
import type { Partitions } from './partitions.js';
import { UNCHECKED_BYTES } from './tuning.js';

/** Ends a try early. It never leaves `attempt`, and is made once because a stack trace is costly. */
const CONFLICT = new Error('the snapshot no longer holds');

export interface ReadCounters {
  /** Second tries. */
  retries: number;
  /** Reads that failed both tries, and waited for the lock. */
  fallbacks: number;
}

export class Reader {
  readonly snapshot: Snapshot;
  readonly scan: Scan;
  /** The key that the cursors have already descended to, under the open snapshot. See lookahead.ts. */
  walked: Slice | null = null;
  /** The cursor of the last key aimed at. */
  cursor: Cursor;
  #reads: ReadSet;
  #speculating = false;
  #uncheckedBytes = 0;

  constructor(
    readonly partitions: Partitions,
    readonly counters: ReadCounters,
  ) {
    this.snapshot = new Snapshot(partitions.clock);
    this.scan = new Scan(partitions.trees);
    this.cursor = this.scan.cursors[0];
    this.#reads = this.cursor;
  }

  /**
   * Runs `read`, which may write to `out`, until its snapshot holds. After two failures it returns undefined,
   * with `out` as it was, and the caller must take the lock. Under the lock it cannot fail.
   */
  attempt<T>(out: ByteWriter | null, read: () => T): T | undefined {
    const length = out === null ? 0 : out.length;
    for (let tries = 0; tries < SPECULATIVE_TRIES; tries++) {
      if (tries > 0) this.counters.retries++;
      if (this.walked === null) this.snapshot.open();
      this.#speculating = true;
      try {
        const result = read();
        if (this.snapshot.holds(this.#reads)) return result;
      } catch (error) {
        if (error !== CONFLICT && this.snapshot.holds(this.#reads)) throw error;
      } finally {
        this.#speculating = false;
      }
      this.walked = null;
      if (out !== null) out.length = length;
    }
    this.counters.fallbacks++;
    return undefined;
  }

  /** Aims `cursor` at a key, and returns the key's partition. */
  aimAt(key: Slice): number {
    const hash = this.partitions.hash(key);
    const partition = this.partitions.partitionOf(hash);
    this.cursor = this.scan.cursors[partition].aimAt(key, hash);
    return partition;
  }

  get(key: Slice): Entry | null {
    const walked = this.#useWalk(key);
    if (!walked) this.aimAt(key);
    const cursor = this.cursor;
    this.#reads = cursor;
    if (!walked) cursor.descend();
    const record = cursor.find();
    if (record === 0) return null;
    cursor.tree.records.load(record, this.scan.entry);
    return this.#vetted(this.scan.entry);
  }

  /** The entry after `key`, or before it in `reverse`. Without a key, the first in that direction. */
  nearest(key: Slice | null, reverse: boolean, { inclusive = false, prefix }: NearestOptions): Entry | null {
    if (key !== null && prefix === undefined) {
      this.#reads = this.scan;
      if (!this.#useWalk(key)) for (const cursor of this.scan.cursors) cursor.aimNear(key, reverse).descend();
      this.scan.openBeside(reverse, inclusive);
    } else {
      const within = prefix === undefined ? EVERYTHING : toInterval({ prefix });
      const edge = key === null ? null : reverse === inclusive ? justAfter(key.borrow()) : key.borrow();
      this.open(reverse ? narrow(within, null, edge) : narrow(within, edge, null), reverse, 1);
    }
    return this.step();
  }

  /** Starts a scan that expects to take about `steps`. */
  open(interval: Interval, reverse: boolean, steps: number): void {
    this.walked = null;
    this.#reads = this.scan;
    this.scan.open(interval, reverse, steps);
  }

  step(): Entry | null {
    return this.scan.step() ? this.#vetted(this.scan.entry) : null;
  }

  #useWalk(key: Slice): boolean {
    const walked = this.walked === key;
    this.walked = null;
    return walked;
  }

  /** Bounds the work that can be spent on garbage. */
  #vetted(entry: Entry): Entry {
    this.#uncheckedBytes += entry.key.length + entry.value.length + 1;
    if (this.#uncheckedBytes > UNCHECKED_BYTES) {
      this.#uncheckedBytes = 0;
      if (this.#speculating && !this.snapshot.holds(this.#reads)) throw CONFLICT;
    }
    return entry;
  }
}
