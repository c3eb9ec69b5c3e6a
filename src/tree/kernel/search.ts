/** Search within one node. Safe on garbage: every loop is bounded, and every result is a valid index. */

import { Leaf, Node, Path } from '../layout';
import { compare, keyHead } from './keys';
import { keyAt, keyCount, vector, word } from './memory';

/** A lane of ones for each of eight heads that is below `head`. */
function eightBelow(heads: i32, head: v128): v128 {
  return i16x8.narrow_i32x4_s(i32x4.lt_s(vector(heads), head), i32x4.lt_s(vector(heads + 4), head));
}

/** A linear search of all 32 heads, unrolled and without branches. */
function countHeadsBelow(node: i32, head: i32): i32 {
  const heads = node + Node.Heads;
  const wanted = i32x4.splat(head);
  const low = i8x16.narrow_i16x8_s(eightBelow(heads, wanted), eightBelow(heads + 8, wanted));
  const high = i8x16.narrow_i16x8_s(eightBelow(heads + 16, wanted), eightBelow(heads + 24, wanted));
  return popcnt(i8x16.bitmask(low) | (i8x16.bitmask(high) << 16));
}

/**
 * How many of a node's heads are below that of the path's key. If the next one is equal to it, that count is
 * only where the key's rank starts, and comes as its complement, below 0.
 */
export function rankByHeads(path: i32, node: i32): i32 {
  const head = inline.always(keyHead(path, word(node + Node.PrefixLength)));
  const rank = inline.always(countHeadsBelow(node, head));
  return word(node + Node.Heads + rank) === head ? ~rank : rank;
}

/**
 * How many of a node's keys are below the path's, counting an equal one if `orEqual`.
 * It takes on trust that the key has the node's prefix.
 */
export function rankIn(path: i32, node: i32, orEqual: bool): i32 {
  const rank = inline.always(rankByHeads(path, node));
  return rank < 0 ? rankAmongTies(path, node, orEqual, ~rank) : rank;
}

/** Keys with equal heads need their records, each a likely cache miss, so this part is a binary search. */
export function rankAmongTies(path: i32, node: i32, orEqual: bool, low: i32): i32 {
  const heads = node + Node.Heads;
  const count = keyCount(node);
  let high = low;
  while (high < count && word(heads + high) === word(heads + low)) high++;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (compare(path, keyAt(node, middle)) + i32(orEqual) > 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A bit for each slot of a leaf whose byte in `field` has this value. */
export function bytesEqual(field: i32, value: i32): i32 {
  const wanted = i8x16.splat(i8(value));
  return (
    i8x16.bitmask(i8x16.eq(vector(field), wanted)) |
    (i8x16.bitmask(i8x16.eq(vector(field + 4), wanted)) << 16)
  );
}

/** The slot of a leaf that holds the path's key, or -1. */
export function slotOf(path: i32, leaf: i32): i32 {
  for (let slots = bytesEqual(leaf + Leaf.Tags, word(path + Path.Tag)); slots !== 0; slots &= slots - 1) {
    if (compare(path, word(leaf + Leaf.Records + ctz(slots))) === 0) return ctz(slots);
  }
  return -1;
}
