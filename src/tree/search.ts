/** Search within one node. Safe on garbage: every loop is bounded, and every result is a valid index. */

import type { Slice } from '../../protocol/slice.js';
import { headOf } from './keys.js';
import { Leaf, Node, Size } from './layout.js';
import type { Tree } from './tree.js';

/** A linear search, unrolled and without branches: first in strides of eight, then within one stride. */
function countHeadsBelow(words: Int32Array, heads: number, head: number): number {
  const stride =
    (+(words[heads + 7] < head) + +(words[heads + 15] < head) + +(words[heads + 23] < head)) << 3;
  const at = heads + stride;
  return (
    stride +
    +(words[at] < head) +
    +(words[at + 1] < head) +
    +(words[at + 2] < head) +
    +(words[at + 3] < head) +
    +(words[at + 4] < head) +
    +(words[at + 5] < head) +
    +(words[at + 6] < head) +
    +(words[at + 7] < head)
  );
}

/** About where `key` belongs in a node, from the heads alone. */
export function guessRank(tree: Tree, node: number, key: Slice): number {
  const head = headOf(key.view, key.start, key.length, tree.words[node + Node.PrefixLength]);
  return countHeadsBelow(tree.words, node + Node.Heads, head);
}

/**
 * How many of a node's keys are below `key`, counting an equal one if `orEqual`.
 * It takes on trust that `key` has the node's prefix.
 */
export function rankIn(tree: Tree, node: number, key: Slice, orEqual: boolean): number {
  const words = tree.words;
  const head = headOf(key.view, key.start, key.length, words[node + Node.PrefixLength]);
  const rank = countHeadsBelow(words, node + Node.Heads, head);
  return words[node + Node.Heads + rank] === head ? rankAmongTies(tree, node, key, orEqual, rank) : rank;
}

/** Keys with equal heads need their records, each a likely cache miss, so this part is a binary search. */
function rankAmongTies(tree: Tree, node: number, key: Slice, orEqual: boolean, low: number): number {
  const words = tree.words;
  const heads = node + Node.Heads;
  const count = tree.keyCount(node);
  const prefixLength = words[node + Node.PrefixLength];
  let high = low;
  while (high < count && words[heads + high] === words[heads + low]) high++;
  while (low < high) {
    const middle = (low + high) >> 1;
    const order = tree.records.compare(key, tree.keyAt(node, middle), prefixLength);
    if (order > 0 || (order === 0 && orEqual)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The first slot from `from` on with this tag, or -1. It tests four slots at a time. */
export function slotWithTag(words: Int32Array, leaf: number, tag: number, from: number): number {
  const pattern = Math.imul(tag, 0x01010101);
  let wanted = -1 << ((from & 3) << 3);
  for (let word = from >> 2; word < Size.MaxCapacity / 4; word++) {
    const difference = words[leaf + Leaf.Tags + word] ^ pattern;
    // The top bit of each byte that is zero.
    const matches = ~(((difference & 0x7f7f7f7f) + 0x7f7f7f7f) | 0 | difference | 0x7f7f7f7f) & wanted;
    if (matches !== 0) return (word << 2) + ((31 - Math.clz32(matches & (0 - matches))) >> 3);
    wanted = -1;
  }
  return -1;
}

/** The slot of a leaf that holds `key`, or -1. It tries the slot `guess` first, unless that is -1. */
export function slotOf(tree: Tree, leaf: number, key: Slice, tag: number, guess: number): number {
  const { words, bytes, records } = tree;
  const isLikely = guess >= 0 && bytes[((leaf + Leaf.Tags) << 2) + guess] === tag;
  let slot = isLikely ? guess : slotWithTag(words, leaf, tag, 0);
  for (let from = isLikely ? 0 : slot + 1; slot >= 0; from = slot + 1) {
    if (records.hasKey(words[leaf + Leaf.Records + slot], key)) break;
    slot = slotWithTag(words, leaf, tag, from);
  }
  return slot;
}
