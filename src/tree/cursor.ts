/**
 * A path from the root to a gap between two entries, and the read set of whoever follows it. The kernel takes it
 * down; stepping on from there happens here.
 *
 * On a speculative read anything here may return garbage or throw. Trust neither until the snapshot holds.
 */

import type { Slice } from '../../protocol/slice.js';
import type { ReadSet, Snapshot } from './clock.js';
import { Aim, Inner, Node, Path, Size } from './layout.js';
import { latestIndex, type Tree } from './tree.js';

/** With more, the first records could leave the cache before they are used. */
const MAX_FETCHED = 128;

export class Cursor implements ReadSet {
  /** The words of the path, and its two lists as layout.ts describes them. */
  readonly #words: Int32Array;
  readonly nodes: Int32Array;
  readonly indexes: Int32Array;
  /** Nodes that were read and are no longer on the path. */
  readonly #behind: number[] = [];
  #behindCount = 0;

  /** Make cursors once and keep them: a tree has a limited number of paths. */
  constructor(
    readonly tree: Tree,
    readonly path = tree.paths.claim(),
  ) {
    this.#words = new Int32Array(tree.words.buffer, path * 4, Path.Words);
    this.nodes = this.#words.subarray(Path.Nodes, Path.Nodes + Size.MaxLevels);
    this.indexes = this.#words.subarray(Path.Indexes, Path.Indexes + Size.MaxLevels);
  }

  /** That of the leaf, which has the root at 0. */
  get depth(): number {
    return this.#words[Path.Depth];
  }

  get leaf(): number {
    return this.#words[Path.Nodes + this.depth];
  }

  /** The number of entries before the gap. It reads summaries. */
  get rank(): number {
    const { tree, nodes, indexes, depth: leaves } = this;
    let rank = indexes[leaves];
    for (let depth = 0; depth < leaves; depth++) {
      for (let i = indexes[depth] - 1; i >= 0; i--) rank += tree.words[nodes[depth] + Inner.Counts + i];
    }
    return rank;
  }

  /** How many nodes have been read since the cursor left the root. */
  get nodesRead(): number {
    return this.depth + 1 + this.#behindCount;
  }

  /** Prepares to `find` a key or to write it. A long key is borrowed until the next aim. */
  aimAt(key: Slice, aim = Aim.Find): this {
    this.tree.paths.setKey(this.path, key);
    return this.aimAtCopy(key.length, aim);
  }

  /** The same for a key that the caller has put into the path. */
  aimAtCopy(length: number, aim: Aim): this {
    const words = this.#words;
    words[Path.Next] = 0;
    words[Path.Aim] = aim;
    words[Path.KeyLength] = length;
    words[Path.Depth] = -1;
    this.#behindCount = 0;
    return this;
  }

  /** Prepares to `locate` a key, and then step from it. */
  aimNear(key: Slice, reverse: boolean): this {
    return this.aimAt(key, reverse ? Aim.Before : Aim.After);
  }

  /** After aiming: puts the cursor at the head of a group's list, which began with the path `next`. */
  linkTo(next: number): void {
    this.#words[Path.Next] = next;
  }

  /** After aiming: descends without a search, if the key is above all in the tree. */
  descendIfLast(): boolean {
    return this.tree.kernel.descendIfLast(this.path) !== 0;
  }

  /** The key's record, or 0. It descends unless a group has done so. */
  find(): number {
    return this.tree.kernel.find(this.path);
  }

  /** Moves to the gap just before the key, or just `after` it. It descends unless a group has done so. */
  locate(after: boolean): void {
    const strayed = this.tree.kernel.place(this.path, +after);
    if (strayed !== 0) this.#toEdgeOf(Math.abs(strayed) - 1, strayed > 0);
  }

  /** Moves to the gap before the first entry, or after the `last`. */
  toEdge(last: boolean): void {
    this.#behindCount = 0;
    this.tree.kernel.toEnd(this.path, +last);
  }

  /** Steps over the next entry, or the previous one in `reverse`, and returns its record. 0 at the end. */
  step(reverse: boolean): number {
    const { tree } = this;
    const words = this.#words;
    const depth = words[Path.Depth] & (Size.MaxLevels - 1);
    const leaf = words[Path.Nodes + depth];
    const rank = words[Path.Indexes + depth];
    if (reverse ? rank <= 0 : rank >= tree.sizeOf(leaf))
      return this.#toNeighbourLeaf(reverse) ? this.step(reverse) : 0;
    words[Path.Indexes + depth] = reverse ? rank - 1 : rank + 1;
    return tree.recordAt(leaf, reverse ? rank - 1 : rank);
  }

  /** Steps over `count` entries, and into the leaf of the one after them. False if there is none. */
  skip(reverse: boolean, count: number): boolean {
    for (let left = count; ; ) {
      const { depth, indexes } = this;
      const size = this.tree.sizeOf(this.leaf);
      const inLeaf = Math.max(reverse ? indexes[depth] : size - indexes[depth], 0);
      const steps = Math.min(left, inLeaf);
      indexes[depth] += reverse ? -steps : steps;
      if (left < inLeaf) return true;
      left -= steps;
      if (!this.#toNeighbourLeaf(reverse)) return false;
    }
  }

  /** Brings the records of up to this many further steps into the cache, and returns how many. */
  fetchAhead(reverse: boolean, steps: number): number {
    return this.tree.kernel.fetchAhead(this.path, +reverse, Math.min(steps, MAX_FETCHED));
  }

  /**
   * Points `run` at copies of the records of up to this many further steps, until the next call on this tree.
   * Their leaves join the read set only when the cursor skips into them.
   */
  copyAhead(reverse: boolean, steps: number, run: Slice): Slice {
    const { kernel, paths } = this.tree;
    const bytes = kernel.copyAhead(this.path, +reverse, Math.min(steps, MAX_FETCHED), paths.run);
    return run.set(paths.view, paths.run << 2, bytes);
  }

  /** Moves past the largest subtree on the path that has wholly expired by `now`. It reads summaries. */
  skipExpired(now: number, reverse: boolean): void {
    for (let depth = 0; depth < this.depth; depth++) {
      if (this.tree.doubles[latestIndex(this.nodes[depth], this.indexes[depth])] > now) continue;
      this.#toEdgeOf(depth + 1, !reverse);
      return;
    }
  }

  isTouched(snapshot: Snapshot): boolean {
    const words = this.tree.words;
    for (let depth = this.depth; depth >= 0; depth--) {
      if (snapshot.isLater(words[this.nodes[depth] + Node.Stamp])) return true;
    }
    for (let i = 0; i < this.#behindCount; i++) {
      if (snapshot.isLater(words[this.#behind[i] + Node.Stamp])) return true;
    }
    return false;
  }

  #leaveBelow(depth: number): void {
    for (let below = this.depth; below > depth; below--)
      this.#behind[this.#behindCount++] = this.nodes[below];
  }

  #toEdgeOf(depth: number, last: boolean): void {
    this.#leaveBelow(depth);
    this.tree.kernel.toEdge(this.path, depth, +last);
  }

  #toNeighbourLeaf(reverse: boolean): boolean {
    const { tree, nodes, indexes } = this;
    for (let depth = this.depth - 1; depth >= 0; depth--) {
      const index = indexes[depth] + (reverse ? -1 : 1);
      if (index < 0 || index >= tree.sizeOf(nodes[depth])) continue;
      this.#leaveBelow(depth);
      indexes[depth] = index;
      nodes[depth + 1] = tree.words[nodes[depth] + Inner.Children + index];
      tree.kernel.toEdge(this.path, depth + 1, +reverse);
      // Only garbage has an empty leaf that is not the root.
      return tree.sizeOf(this.leaf) > 0;
    }
    return false;
  }
}
