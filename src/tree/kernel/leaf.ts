/** Adding and clearing a leaf's slots. Records never shift: only the heads and the order list do, without branches. */

import { Head, Leaf, Node, Size } from '../layout';
import { addTo, byte, setByte, setVector, setWord, vector } from './memory';
import { bytesEqual } from './search';

const LAST = Size.MaxCapacity - 1;

/** Gives each of the four heads from `at` on the value of its neighbour, if its rank is `from` or more. */
function shiftFourHeads(leaf: i32, at: i32, from: i32, neighbour: i32): void {
  const heads = leaf + Node.Heads + at;
  const stays = i32x4.lt_s(i32x4(0, 1, 2, 3), i32x4.splat(from - at));
  setVector(heads, v128.bitselect(vector(heads), vector(heads + neighbour), stays));
}

/** The same for sixteen bytes of the order list. */
function shiftOrder(leaf: i32, at: i32, from: i32, neighbour: i32): void {
  const order = ((leaf + Leaf.Order) << 2) + at;
  const ranks = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  const stays = i8x16.lt_s(ranks, i8x16.splat(i8(from - at)));
  v128.store(order, v128.bitselect(v128.load(order), v128.load(order + neighbour), stays));
}

/** The leaf must be stamped, and not full. */
export function addToLeaf(leaf: i32, rank: i32, record: i32, tag: i32, head: i32): void {
  const slot = byte(leaf + Leaf.Order, LAST);
  for (let at = Size.MaxCapacity - 4; at >= 0; at -= 4) shiftFourHeads(leaf, at, rank, -1);
  shiftOrder(leaf, 16, rank, -1);
  shiftOrder(leaf, 0, rank, -1);
  setWord(leaf + Node.Heads + rank, head);
  setByte(leaf + Leaf.Order, rank, slot);
  setWord(leaf + Leaf.Records + slot, record);
  setByte(leaf + Leaf.Tags, slot, tag);
  addTo(leaf + Node.Size, 1);
}

/** The leaf must be stamped. */
export function clearSlot(leaf: i32, slot: i32): void {
  const rank = ctz(bytesEqual(leaf + Leaf.Order, slot));
  for (let at = 0; at < Size.MaxCapacity; at += 4) shiftFourHeads(leaf, at, rank, 1);
  shiftOrder(leaf, 0, rank, 1);
  shiftOrder(leaf, 16, rank, 1);
  setWord(leaf + Node.Heads + LAST, Head.Unused);
  setByte(leaf + Leaf.Order, LAST, slot);
  setByte(leaf + Leaf.Tags, slot, 0);
  addTo(leaf + Node.Size, -1);
}
