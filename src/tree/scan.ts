/**
 * Ordered reading of one or more trees that share a clock and no key, as if they were one.
 * Like the cursors it moves, it may give garbage until its snapshot holds.
 */

import type { Interval } from '../../protocol/bounds.js';
import { Entry } from '../../protocol/entry.js';
import { Slice } from '../../protocol/slice.js';
import type { ReadSet, Snapshot } from './clock.js';
import { Cursor } from './cursor.js';
import type { Tree } from './tree.js';

/** Fetching this many records in vain costs less than finding the end of the interval. */
const FEW_STEPS = 16;

export class Scan implements ReadSet {
  /** One for each tree. */
  readonly cursors: readonly Cursor[];
  /** Filled by `step`. It borrows from the tree. */
  readonly entry = new Entry();
  /** Each cursor's record that is next in line, and with several trees its key. */
  readonly #waiting: Int32Array;
  readonly #keys: readonly Slice[];
  /** The cursors that have such a record, the nearest last. */
  readonly #queue: Int32Array;
  #queued = 0;
  /** The cursor whose record `entry` shows, or -1 before the first step. */
  #taken = -1;
  reverse = false;
  /** The far end of the interval, if it has one. */
  end: Slice | null = null;
  /** For each cursor, the further steps that the caller expects of it, and those whose records are in the cache. */
  readonly #expected: Int32Array;
  readonly #fetched: Int32Array;
  #ends: readonly Cursor[] | null = null;

  constructor(trees: readonly Tree[]) {
    this.cursors = trees.map((tree) => new Cursor(tree));
    this.#waiting = new Int32Array(trees.length);
    this.#keys = trees.map(() => new Slice());
    this.#queue = new Int32Array(trees.length);
    this.#expected = new Int32Array(trees.length);
    this.#fetched = new Int32Array(trees.length);
  }

  get nodesRead(): number {
    return this.cursors.reduce((sum, cursor) => sum + cursor.nodesRead, 0);
  }

  /** Starts at one end of an interval. The records of about `expected` steps are fetched ahead. */
  open({ lower, upper }: Interval, reverse: boolean, expected: number): void {
    const from = reverse ? upper : lower;
    const to = reverse ? lower : upper;
    const key = from === null ? null : Slice.of(from);
    for (const cursor of this.cursors) {
      if (key === null) cursor.toEdge(true);
      else cursor.aimNear(key, reverse).locate(false);
    }
    const end = to === null || (reverse && to.length === 0) ? null : Slice.of(to);
    this.#start(reverse, end, expected);
  }

  /** Starts beside the key that every cursor is aimed near, and has no far end. */
  openBeside(reverse: boolean, inclusive: boolean): void {
    for (let i = 0; i < this.cursors.length; i++) this.cursors[i].locate(reverse === inclusive);
    this.#start(reverse, null, 0);
  }

  /** Before the first step: about how many lie ahead, up to `most`. It is not in the read set, so it may be far off. */
  estimate(most: number): number {
    const { cursors, end, reverse } = this;
    if (end === null || most <= FEW_STEPS) return most;
    this.#ends ??= cursors.map(({ tree }) => new Cursor(tree));
    let steps = 0;
    try {
      for (const [i, last] of this.#ends.entries()) {
        last.aimNear(end, reverse).locate(false);
        steps += reverse ? cursors[i].rank - last.rank : last.rank - cursors[i].rank;
        // Keys spread evenly, so the first tree tells when there are plenty.
        if (i === 0 && steps * cursors.length >= 2 * most) return most;
      }
    } catch {
      return most;
    }
    return Math.min(Math.max(steps, 0), most);
  }

  /** Has the records of about this many further steps fetched ahead. */
  expect(steps: number): void {
    const { length } = this.cursors;
    for (let i = 0; i < length; i++) {
      this.#expected[i] = Math.min(Math.ceil(steps / length), 2 ** 30);
      this.#fetched[i] = 0;
    }
  }

  /** Moves `entry` to the next one. False at the end. */
  step(): boolean {
    const cursors = this.cursors;
    if (this.#taken >= 0) this.#advance(this.#taken);
    else for (let i = 0; i < cursors.length; i++) this.#advance(i);
    if (this.#queued === 0) return false;
    const taken = this.#queue[--this.#queued];
    this.#taken = taken;
    cursors[taken].tree.records.load(this.#waiting[taken], this.entry);
    return this.end === null || this.entry.key.compare(this.end) < 0 !== this.reverse;
  }

  /** After a step to an expired entry: jumps over those after it in its tree, as far as that is cheap. */
  skipExpired(now: number): void {
    this.cursors[this.#taken].skipExpired(now, this.reverse);
  }

  isTouched(snapshot: Snapshot): boolean {
    for (let i = 0; i < this.cursors.length; i++) if (this.cursors[i].isTouched(snapshot)) return true;
    return false;
  }

  #start(reverse: boolean, end: Slice | null, expected: number): void {
    this.reverse = reverse;
    this.end = end;
    this.#taken = -1;
    this.#queued = 0;
    this.expect(expected);
  }

  #advance(index: number): void {
    if (--this.#fetched[index] < 0 && this.#expected[index] > 1) this.#fetch(index);
    const record = this.cursors[index].step(this.reverse);
    if (record === 0) return;
    this.#waiting[index] = record;
    this.#queue[this.cursors.length === 1 ? 0 : this.#makeRoom(index, record)] = index;
    this.#queued++;
  }

  #fetch(index: number): void {
    const fetched = this.cursors[index].fetchAhead(this.reverse, this.#expected[index]);
    this.#expected[index] -= fetched;
    this.#fetched[index] = fetched - 1;
  }

  /** Opens the place in the queue for a cursor that has reached `record`, and returns it. */
  #makeRoom(index: number, record: number): number {
    const queue = this.#queue;
    const key = this.cursors[index].tree.records.loadKey(record, this.#keys[index]);
    let low = 0;
    for (let high = this.#queued; low < high; ) {
      const middle = (low + high) >> 1;
      if (key.compare(this.#keys[queue[middle]]) < 0 !== this.reverse) low = middle + 1;
      else high = middle;
    }
    for (let at = this.#queued; at > low; at--) queue[at] = queue[at - 1];
    return low;
  }
}
