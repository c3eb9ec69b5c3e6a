/**
 * Lock elision in software: the batch numbers that tell a reader whether a writer got in its way.
 *
 * Writes happen in numbered batches, one batch at a time. Several trees may share a clock; each then has at
 * most one writer in a batch, and a reader gets one snapshot of them all.
 *
 * 1. `begin` raises `begun` before any write of the batch; `publish` sets `published` to it after the last.
 * 2. A writer stamps a node with the batch number before it changes, makes or frees the node. A record
 *    counts as part of its leaf, and a separator as part of its inner node.
 * 3. A reader notes `published`, reads, and then checks that no node it used has a stamp in
 *    (noted, begun]. If none has, it saw exactly the state after the noted batch. Until then it may have
 *    seen garbage, so it bounds its loops and hands nothing out.
 *
 * Ordering. Node contents are plain memory, so rules 2 and 3 each need a fence. On ARM a plain write may
 * pass an earlier `Atomics.store`, and a plain read may pass a later `Atomics.load`. `fence` is a
 * read-modify-write followed by a load. Nothing earlier passes the release half of the first, nothing later
 * passes the acquiring load, and two atomic operations never swap. (The load matters where the
 * read-modify-write is a load-exclusive/store-exclusive pair, whose store a later write may pass.) The
 * compiler moves no memory access across either call. So a reader that saw any write of a batch also sees
 * that batch in `begun`, and the stamp made before that write. An x64 processor keeps loads in order by
 * itself, so there a reader's check needs only the `Atomics.load`, to hold back the compiler.
 *
 * Wrapping. Batch numbers are 32 bits and wrap. A stamp counts only inside the window (noted, begun], so a
 * node untouched for billions of batches causes a needless retry at worst. One read must take fewer than
 * 2^31 batches.
 */

const enum Word {
  Published = 0,
  Begun = 1,
  Count = 16,
}

/** Private to the thread, so that readers write no shared cache line. */
const fenceWord = new Int32Array(new SharedArrayBuffer(256), 128, 1);

const REORDERS_LOADS = process.arch !== 'x64';

/** Keeps all memory accesses before it ahead of all after it. */
export function fence(): void {
  Atomics.exchange(fenceWord, 0, 0);
  Atomics.load(fenceWord, 0);
}

export class Clock {
  readonly #words: Int32Array;

  constructor(readonly buffer: SharedArrayBuffer) {
    this.#words = new Int32Array(buffer);
  }

  /** It starts just short of the wrap, so every process that lives a while crosses it early, tests too. */
  static create(published = -256): Clock {
    const buffer = new SharedArrayBuffer(Word.Count * 4);
    new Int32Array(buffer).fill(published, Word.Published, Word.Begun + 1);
    return new Clock(buffer);
  }

  get published(): number {
    return Atomics.load(this.#words, Word.Published);
  }

  get begun(): number {
    return Atomics.load(this.#words, Word.Begun);
  }

  /** Starts the next batch and returns its number. The one before it must be published. */
  begin(): number {
    return (Atomics.add(this.#words, Word.Begun, 1) + 1) | 0;
  }

  publish(batch: number): void {
    Atomics.store(this.#words, Word.Published, batch);
  }
}

/** Something that remembers which stamps guard what it has read. */
export interface ReadSet {
  isTouched(snapshot: Snapshot): boolean;
}

/** One speculative read: `open`, read, then ask whether it `holds`. */
export class Snapshot {
  /** The published batch that the read should show. */
  batch = 0;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  open(): void {
    this.batch = this.#clock.published;
  }

  /** Whether everything in `reads` was as the snapshot's batch left it. */
  holds(reads: ReadSet): boolean {
    return this.#batchesSince() === 0 || !reads.isTouched(this);
  }

  isLater(stamp: number): boolean {
    const ahead = (stamp - this.batch) | 0;
    // `begun` is loaded after the stamp: the node may have been stamped again since `holds` looked.
    return ahead > 0 && ahead <= this.#batchesSince();
  }

  #batchesSince(): number {
    // With the load of `begun`, this is a fence.
    if (REORDERS_LOADS) Atomics.exchange(fenceWord, 0, 0);
    return (this.#clock.begun - this.batch) >>> 0;
  }
}

/** How often a reader speculates before it takes the lock. */
export const SPECULATIVE_TRIES = 2;
