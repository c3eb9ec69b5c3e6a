/**
 * A path from the root to a gap between two entries, and the read set of whoever follows it.
 *
 * The way down never checks a node's prefix. A key in the tree has all the prefixes on its path, so it finds
 * its leaf. Any other key reaches some leaf, and `locate` corrects the path with a single comparison there.
 *
 * On a speculative read anything here may return garbage or throw. Trust neither until the snapshot holds.
 */

import { Slice } from '../../protocol/slice.js';
import type { ReadSet, Snapshot } from './clock.js';
import { tagOf } from './keys.js';
import { Header, Inner, Leaf, Node, Size } from './layout.js';
import { rankIn, slotOf } from './search.js';
import { latestIndex, type Tree } from './tree.js';

/** Takes what is loaded only to fetch it, so that the compiler keeps the loads. */
export const SINK = new Int32Array(1);

function touchNode(words: Int32Array, node: number): void {
  let loaded = 0;
  for (let line = 0; line < Leaf.Words; line += Size.CacheLineWords) loaded ^= words[node + line];
  SINK[0] = loaded;
}

/** What a cursor is after, which tells a group walk what to fetch. */
export const enum Aim {
  /** The key's entry. */
  Find,
  /** The key's entry, or else the place for it. */
  Write,
  /** The entry before the key. */
  Before,
  /** The entry after the key. */
  After,
}

export class Cursor implements ReadSet {
  /** The nodes from the root, at 0, to the leaf, at `depth`. */
  readonly nodes = new Int32Array(Size.MaxLevels);
  /** The child taken in each inner node. For the leaf, the number of its entries before the gap. */
  readonly indexes = new Int32Array(Size.MaxLevels);
  depth = 0;
  /** What the cursor looks for. It is borrowed until the next `aim`. */
  key = new Slice();
  aim = Aim.Find;
  tag = 0;
  /** Where `find` found the key. Before that it is a guess, which `find` tries first. */
  slot = -1;
  /** `Header.Shape` when the path was begun. */
  shape = -1;
  /** Nodes that were read and are no longer on the path. */
  readonly #behind: number[] = [];
  #behindCount = 0;

  constructor(readonly tree: Tree) {}

  get leaf(): number {
    return this.nodes[this.depth];
  }

  /** How many nodes have been read since the cursor left the root. */
  get nodesRead(): number {
    return this.depth + 1 + this.#behindCount;
  }

  /** Prepares to `find` a key with this hash. */
  aimAt(key: Slice, hash: number, aim = Aim.Find): this {
    this.key = key;
    this.aim = aim;
    this.tag = tagOf(hash);
    this.slot = -1;
    return this;
  }

  /** Prepares to `locate` a key, and then step from it. */
  aimNear(key: Slice, reverse: boolean): this {
    this.key = key;
    this.aim = reverse ? Aim.Before : Aim.After;
    return this;
  }

  startAt(root: number): this {
    this.depth = 0;
    this.#behindCount = 0;
    this.nodes[0] = root;
    this.shape = this.tree.words[Header.Shape];
    return this;
  }

  /** Goes some levels towards the key, and returns the node it reaches without having read it. */
  goDown(levels: number): number {
    const { tree, key, nodes, indexes } = this;
    let depth = this.depth;
    let node = nodes[depth];
    for (const end = depth + levels; depth < end; ) {
      const index = rankIn(tree, node, key, true);
      node = tree.childAt(node, index);
      indexes[depth++] = index;
      nodes[depth] = node;
      // At every level: if garbage makes the next one throw, this node must be in the read set.
      this.depth = depth;
    }
    return node;
  }

  descend(): this {
    const { root, words } = this.tree;
    const height = words[root + Node.Level];
    // The last two nodes are likely misses. Asking for all their lines at once makes that one wait each, not three.
    touchNode(words, this.startAt(root).goDown(height - 1));
    if (height > 0) touchNode(words, this.goDown(1));
    return this;
  }

  /** After the descent: the key's record, or 0. */
  find(): number {
    const leaf = this.leaf;
    this.slot = slotOf(this.tree, leaf, this.key, this.tag, this.slot);
    return this.slot < 0 ? 0 : this.tree.words[leaf + Leaf.Records + this.slot];
  }

  /**
   * After the descent: moves to the gap just before the key, or just `after` it.
   * Returns how many bytes the key shares with an entry under every node of the path.
   */
  locate(after: boolean): number {
    const { tree, key, leaf } = this;
    const size = tree.sizeOf(leaf);
    const rank = rankIn(tree, leaf, key, after);
    this.indexes[this.depth] = rank;
    if (size === 0) return 0;
    const witness = tree.recordAt(leaf, Math.min(rank, size - 1));
    const shared = tree.records.sharedLength(key, witness);
    for (let depth = 0; depth <= this.depth; depth++) {
      if (tree.words[this.nodes[depth] + Node.PrefixLength] <= shared) continue;
      // The key lacks this node's prefix, so it lies to one side of the whole subtree.
      this.#climbTo(depth);
      this.#descendToEdge(tree.records.compare(key, witness, shared) > 0);
      break;
    }
    return shared;
  }

  /** Moves to the gap before the first entry, or after the `last`. */
  toEdge(last: boolean): void {
    this.startAt(this.tree.root);
    this.#descendToEdge(last);
  }

  /** Steps over the next entry, or the previous one in `reverse`, and returns its record. 0 at the end. */
  step(reverse: boolean): number {
    if (this.leftInLeaf(reverse) <= 0 && !this.#toNeighbourLeaf(reverse)) return 0;
    const depth = this.depth;
    return this.tree.recordAt(this.nodes[depth], reverse ? --this.indexes[depth] : this.indexes[depth]++);
  }

  /** Moves past the largest subtree on the path that has wholly expired by `now`. It reads summaries. */
  skipExpired(now: number, reverse: boolean): void {
    for (let depth = 0; depth < this.depth; depth++) {
      if (this.tree.doubles[latestIndex(this.nodes[depth], this.indexes[depth])] > now) continue;
      this.#climbTo(depth + 1);
      this.#descendToEdge(!reverse);
      return;
    }
  }

  /** How many steps remain in the current leaf. */
  leftInLeaf(reverse: boolean): number {
    const rank = this.indexes[this.depth];
    return reverse ? rank : this.tree.sizeOf(this.leaf) - rank;
  }

  isTouched(snapshot: Snapshot): boolean {
    const words = this.tree.words;
    for (let depth = 0; depth <= this.depth; depth++) {
      if (snapshot.isLater(words[this.nodes[depth] + Node.Stamp])) return true;
    }
    for (let i = 0; i < this.#behindCount; i++) {
      if (snapshot.isLater(words[this.#behind[i] + Node.Stamp])) return true;
    }
    return false;
  }

  #enter(inner: number, index: number): void {
    // Reused nodes can lead a speculative reader in a circle.
    if (this.depth === Size.MaxLevels - 1) throw new Error('the tree is deeper than it can be');
    this.indexes[this.depth] = index;
    this.nodes[++this.depth] = this.tree.words[inner + Inner.Children + (index & (Size.MaxCapacity - 1))];
  }

  #climbTo(depth: number): void {
    while (this.depth > depth) this.#behind[this.#behindCount++] = this.nodes[this.depth--];
  }

  #descendToEdge(last: boolean): void {
    const tree = this.tree;
    for (let node = this.leaf; tree.isInner(node); node = this.leaf) {
      this.#enter(node, last ? tree.sizeOf(node) - 1 : 0);
    }
    this.indexes[this.depth] = last ? tree.sizeOf(this.leaf) : 0;
  }

  #toNeighbourLeaf(reverse: boolean): boolean {
    for (let depth = this.depth - 1; depth >= 0; depth--) {
      const node = this.nodes[depth];
      const index = this.indexes[depth] + (reverse ? -1 : 1);
      if (index < 0 || index >= this.tree.sizeOf(node)) continue;
      this.#climbTo(depth);
      this.#enter(node, index);
      this.#descendToEdge(reverse);
      return true;
    }
    return false;
  }
}
