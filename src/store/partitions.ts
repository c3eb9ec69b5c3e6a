/**
 * The store's trees and their common clock, as one thread sees them.
 *
 * Worker i is the only writer of tree i, and writes only during a round, which is one batch of the clock.
 * For a very small round the main thread stands in for them all.
 * Only the main thread begins a round, and only when the one before it is published. Any thread may read.
 */

import { Buffer } from 'node:buffer';
import { randomInt } from 'node:crypto';
import type { Slice } from '../../protocol/slice.js';
import { STORE_ID_BYTES } from '../log/format.js';
import { Clock, fence, type ReadSet, type Snapshot } from '../tree/clock.js';
import { hashKey } from '../tree/keys.js';
import { Header } from '../tree/layout.js';
import { Tree, type TreeMemory } from '../tree/tree.js';

export interface PartitionsMemory {
  readonly trees: readonly TreeMemory[];
  readonly clock: SharedArrayBuffer;
  readonly revisions: SharedArrayBuffer;
  readonly storeId: SharedArrayBuffer;
}

export class Partitions implements ReadSet {
  readonly trees: readonly Tree[];
  readonly clock: Clock;
  /** The revision that each of the last two rounds ends at, by the lowest bit of its batch number. */
  readonly #revisions: Float64Array;
  readonly #hashSeed: number;

  constructor(readonly memory: PartitionsMemory) {
    this.trees = memory.trees.map((tree) => new Tree(tree));
    this.clock = new Clock(memory.clock);
    this.#revisions = new Float64Array(memory.revisions);
    this.#hashSeed = this.trees[0].hashSeed;
  }

  static create(count: number, maxBytes: number, capacity?: number): Partitions {
    const hashSeed = randomInt(2 ** 31);
    return new Partitions({
      trees: Array.from({ length: count }, () => Tree.create({ maxBytes, capacity, hashSeed }).memory),
      clock: Clock.create().buffer,
      revisions: new SharedArrayBuffer(2 * Float64Array.BYTES_PER_ELEMENT),
      storeId: new SharedArrayBuffer(STORE_ID_BYTES),
    });
  }

  /** It is set once, before anyone reads. */
  get storeId(): string {
    return Buffer.from(this.memory.storeId).toString('hex');
  }

  set storeId(id: string) {
    Buffer.from(this.memory.storeId).write(id, 'hex');
  }

  /** As a read set, it is everything. */
  isTouched(snapshot: Snapshot): boolean {
    return this.trees.some(({ words }) => snapshot.isLater(words[Header.SummaryStamp]));
  }

  hash(key: Slice): number {
    return hashKey(key, this.#hashSeed);
  }

  /** It uses the hash's upper bits, since leaves tell keys apart by the lower ones. */
  partitionOf(hash: number): number {
    return ((hash >>> 16) * this.trees.length) >>> 16;
  }

  /** Starts the round that takes the trees to `revision`, and returns its batch number. */
  beginRound(revision: number): number {
    this.#revisions[(this.clock.begun + 1) & 1] = revision;
    return this.clock.begin();
  }

  /** Names the published state anew. Nobody may be reading. */
  setRevision(revision: number): void {
    this.#revisions[this.clock.published & 1] = revision;
  }

  /** Opens a snapshot, and returns the revision that it shows. */
  openAtRevision(snapshot: Snapshot): number {
    for (;;) {
      snapshot.open();
      const revision = this.#revisions[snapshot.batch & 1];
      fence();
      // That slot is written again only after the next round is published.
      if (this.clock.published === snapshot.batch) return revision;
    }
  }
}
