/**
 * Overlapping cache misses. A lookup in a large tree spends most of its time waiting for memory, one miss
 * after another. JavaScript has no prefetch instruction, but the processor overlaps the loads of a tight loop
 * whose turns do not depend on each other. The tighter the loop, the more of them: so addresses are worked
 * out in one loop, and touched in another.
 */

import { Aim, type Cursor, SINK } from './cursor.js';
import { offsetOf } from './heap.js';
import { Inner, Leaf, Node, Size } from './layout.js';
import { guessRank, slotWithTag } from './search.js';
import type { Tree } from './tree.js';

/** In a larger group the first lines could leave the cache before they are used. */
export const GROUP_SIZE = 64;

const LINE_BYTES = Size.CacheLineWords * 4;
/** The nodes or records to touch. */
const addresses = new Int32Array(2 * GROUP_SIZE);

/** Touches each node's header and its records or children, which is all that finding a key in a leaf needs. */
function touchNodes(words: Int32Array, count: number): void {
  let loaded = 0;
  for (let i = 0; i < count; i++) {
    const node = addresses[i];
    loaded ^= words[node] ^ words[node + Leaf.Records] ^ words[node + Leaf.Records + Size.CacheLineWords];
  }
  SINK[0] = loaded;
}

/** Touches the rest of what an ordered search needs. */
function touchHeads(words: Int32Array, count: number): void {
  let loaded = 0;
  for (let i = 0; i < count; i++) {
    const node = addresses[i];
    loaded ^=
      words[node + Node.Heads] ^ words[node + Node.Heads + Size.CacheLineWords] ^ words[node + Leaf.Order];
  }
  SINK[0] = loaded;
}

/** Touches the first three cache lines of each record. A segment is padded for this. */
function touchRecords({ heap }: Tree, count: number): void {
  let loaded = 0;
  for (let i = 0; i < count; i++) {
    const view = heap.viewOf(addresses[i]);
    const at = offsetOf(addresses[i]);
    loaded ^= view.getUint8(at) ^ view.getUint8(at + LINE_BYTES) ^ view.getUint8(at + 2 * LINE_BYTES);
  }
  SINK[0] = loaded;
}

/** Notes a leaf's records from rank `from` up to `to` after `count` other addresses, and returns the new count. */
function noteRanks(tree: Tree, leaf: number, from: number, to: number, count: number): number {
  const end = Math.min(to, tree.sizeOf(leaf));
  for (let rank = Math.max(from, 0); rank < end; rank++) addresses[count++] = tree.recordAt(leaf, rank);
  return count;
}

/** Touches the records of a cursor's next `steps`, as far as its leaf goes. */
export function touchAhead({ tree, leaf, indexes, depth }: Cursor, reverse: boolean, steps: number): void {
  const rank = indexes[depth];
  const count = Math.min(steps, Size.MaxCapacity);
  touchRecords(tree, noteRanks(tree, leaf, reverse ? rank - count : rank, reverse ? rank : rank + count, 0));
}

/** Touches the leaves that a cursor's next `steps` will probably reach, as far as they have its leaf's parent. */
export function touchLeavesAhead(
  { tree, nodes, indexes, depth }: Cursor,
  reverse: boolean,
  steps: number,
): void {
  if (depth === 0) return;
  const parent = nodes[depth - 1];
  const direction = reverse ? -1 : 1;
  let count = 0;
  for (
    let child = indexes[depth - 1] + direction;
    child >= 0 && child < tree.sizeOf(parent) && steps > 0;
    child += direction
  ) {
    addresses[count++] = tree.childAt(parent, child);
    steps -= tree.words[parent + Inner.Counts + child];
  }
  touchNodes(tree.words, count);
  touchHeads(tree.words, count);
}

/** Cursors of one tree that descend together. */
export class GroupWalk {
  count = 0;
  readonly #tree: Tree;
  readonly #cursors: Cursor[] = [];
  #needsHeads = false;

  constructor(tree: Tree) {
    this.#tree = tree;
  }

  /** Adds a cursor that is aimed, up to `GROUP_SIZE` of them. */
  add(cursor: Cursor): void {
    this.#cursors[this.count++] = cursor;
    if (cursor.aim !== Aim.Find) this.#needsHeads = true;
  }

  clear(): void {
    this.count = 0;
    this.#needsHeads = false;
  }

  /** Leaves each cursor as `descend` would, with the records it will probably want in the cache. */
  descend(): void {
    const { count } = this;
    const cursors = this.#cursors;
    const { words, root } = this.#tree;
    const height = words[root + Node.Level];
    // The upper levels are small enough to stay in the cache.
    for (let i = 0; i < count; i++) addresses[i] = cursors[i].startAt(root).goDown(height - 1);
    if (height > 0) {
      touchNodes(words, count);
      touchHeads(words, count);
      for (let i = 0; i < count; i++) addresses[i] = cursors[i].goDown(1);
    }
    touchNodes(words, count);
    if (this.#needsHeads) touchHeads(words, count);
    touchRecords(this.#tree, this.#guessRecords());
    if (height > 0 && cursors[0].aim === Aim.Write) this.#touchVersions(height - 1);
  }

  /** Every write raises the version beside its leaf. */
  #touchVersions(depth: number): void {
    const { words } = this.#tree;
    let loaded = 0;
    for (let i = 0; i < this.count; i++) {
      const { nodes, indexes } = this.#cursors[i];
      loaded ^= words[nodes[depth] + Inner.Versions + 2 * indexes[depth]];
    }
    SINK[0] = loaded;
  }

  #guessRecords(): number {
    const tree = this.#tree;
    let count = 0;
    for (let i = 0; i < this.count; i++) {
      const cursor = this.#cursors[i];
      const { aim, leaf } = cursor;
      const slot = aim === Aim.Find || aim === Aim.Write ? slotWithTag(tree.words, leaf, cursor.tag, 0) : -1;
      cursor.slot = slot;
      if (slot >= 0) {
        addresses[count++] = tree.words[leaf + Leaf.Records + slot];
      } else if (aim !== Aim.Find) {
        const rank = guessRank(tree, leaf, cursor.key);
        count = noteRanks(
          tree,
          leaf,
          aim === Aim.Before ? rank - 1 : rank,
          rank + (aim === Aim.After ? 2 : 1),
          count,
        );
      }
    }
    return count;
  }
}
