/**
 * Taking a path from the root to its key. On a speculative read anything here may return garbage or trap, but it
 * writes nothing outside the path.
 *
 * The way down never checks a node's prefix. A key in the tree has all the prefixes on its path, so it finds
 * its leaf. Any other key reaches some leaf, and `place` learns of a wrong turn from a single comparison there.
 */

import { Aim, Header, Inner, Leaf, Node, Path, Size } from '../layout';
import { compare, tagOf } from './keys';
import {
  childAt,
  depthOf,
  indexAt,
  isInner,
  leafOf,
  nodeAt,
  recordAt,
  setWord,
  sizeOf,
  word,
} from './memory';
import { rankIn, slotOf } from './search';

/** Loads from a node's header and its records or children, which is all that finding a key in a leaf needs. */
export function touchSlots(node: i32): i32 {
  return word(node) ^ word(node + Leaf.Records) ^ word(node + Leaf.Records + Size.CacheLineWords);
}

export function touchHeads(node: i32): i32 {
  return word(node + Node.Heads) ^ word(node + Node.Heads + Size.CacheLineWords);
}

/** Loads from all of a leaf, as an ordered search, an insert or a remove needs it. */
export function touchLeaf(leaf: i32): i32 {
  return touchSlots(leaf) ^ touchHeads(leaf) ^ word(leaf + Leaf.Order);
}

/** Loads from the summary beside a path's leaf, which a write will change. Those above it stay in the cache. */
export function touchSummary(path: i32, changesCount: bool): i32 {
  const depth = max(depthOf(path) - 1, 0);
  const parent = nodeAt(path, depth);
  const child = indexAt(path, depth) & (Size.MaxCapacity - 1);
  return word(parent + Inner.Versions + 2 * child) ^ (changesCount ? word(parent + Inner.Counts + child) : 0);
}

export function heightOf(root: i32): i32 {
  return word(root + Node.Level) & (Size.MaxLevels - 1);
}

function startAt(path: i32, root: i32): void {
  setWord(path + Path.Shape, word(Header.Shape));
  setWord(path + Path.Depth, 0);
  setWord(path + Path.Nodes, root);
}

/** Starts the descent to the path's key. */
export function begin(path: i32, root: i32): void {
  startAt(path, root);
  if (word(path + Path.Aim) <= Aim.Remove) setWord(path + Path.Tag, tagOf(path));
}

/** The depth is stored at every level: if garbage makes the next one trap, this node must be in the read set. */
export function enter(path: i32, depth: i32, node: i32, index: i32): i32 {
  const child = childAt(node, index);
  setWord(path + Path.Indexes + depth, index);
  setWord(path + Path.Nodes + depth + 1, child);
  setWord(path + Path.Depth, depth + 1);
  return child;
}

export function descend(path: i32): void {
  const aim = word(path + Path.Aim);
  let node = word(Header.Root);
  let loaded = 0;
  begin(path, node);
  for (let depth = 0, height = heightOf(node); depth < height; depth++) {
    node = enter(path, depth, node, inline.always(rankIn(path, node, true)));
    // Asking for all the lines of a node at once makes a miss one wait, not three.
    loaded ^= touchSlots(node);
  }
  if (aim !== Aim.Find) loaded ^= touchLeaf(node);
  if (aim === Aim.Put || aim === Aim.Remove) loaded ^= touchSummary(path, true);
  setWord(path + Path.Sink, loaded);
}

/** The record of the path's key, or 0. It descends unless that has been done. */
export function find(path: i32): i32 {
  if (depthOf(path) < 0) descend(path);
  const leaf = leafOf(path);
  const slot = slotOf(path, leaf);
  setWord(path + Path.Slot, slot);
  return slot < 0 ? 0 : word(leaf + Leaf.Records + slot);
}

/**
 * Moves to the gap just before the key, or just `after` it, and returns 0. It descends unless that has been done.
 *
 * If the key lacks the prefix of a node on the path, the gap is at an edge of that node's subtree instead. Then
 * it returns one more than the node's depth, negative for the first edge, and the caller must go `toEdge`.
 */
export function place(path: i32, after: bool): i32 {
  if (depthOf(path) < 0) descend(path);
  const leaves = depthOf(path);
  const leaf = nodeAt(path, leaves);
  const size = sizeOf(leaf);
  const rank = rankIn(path, leaf, after);
  setWord(path + Path.Indexes + leaves, rank);
  setWord(path + Path.Shared, 0);
  if (size === 0) return 0;
  const order = compare(path, recordAt(leaf, min(rank, size - 1)));
  const shared = order === 0 ? word(path + Path.KeyLength) : abs(order) - 1;
  setWord(path + Path.Shared, shared);
  for (let depth = 0; depth <= leaves; depth++) {
    if (word(nodeAt(path, depth) + Node.PrefixLength) > shared) return order > 0 ? depth + 1 : -depth - 1;
  }
  return 0;
}

/** Moves to the gap before the first entry under the path's node at `depth`, or after the `last`. */
export function toEdge(path: i32, depth: i32, last: bool): void {
  let node = nodeAt(path, depth);
  setWord(path + Path.Depth, depth);
  for (; isInner(node); depth++) {
    // Reused nodes can lead a speculative reader in a circle.
    if (depth >= Size.MaxLevels - 1) unreachable();
    node = enter(path, depth, node, last ? sizeOf(node) - 1 : 0);
  }
  setWord(path + Path.Indexes + depth, last ? sizeOf(node) : 0);
}

/** Like `toEdge`, for the whole tree. */
export function toEnd(path: i32, last: bool): void {
  startAt(path, word(Header.Root));
  toEdge(path, 0, last);
}

/** Descends without a search and returns true, if the key is above all in the tree. Keys that come in order are. */
export function descendIfLast(path: i32): bool {
  toEnd(path, true);
  const size = sizeOf(leafOf(path));
  const isLast = size > 0 && compare(path, recordAt(leafOf(path), size - 1)) > 0;
  if (isLast) setWord(path + Path.Tag, tagOf(path));
  else setWord(path + Path.Depth, -1);
  return isLast;
}
