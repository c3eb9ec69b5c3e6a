/** The tree's memory, by the index of a 32-bit word, as ../layout.ts counts. */

import { Inner, Leaf, Node, Path, Size } from '../layout';

export function word(index: i32): i32 {
  return load<i32>(index << 2);
}

export function setWord(index: i32, value: i32): void {
  store<i32>(index << 2, value);
}

export function addTo(index: i32, change: i32): void {
  setWord(index, word(index) + change);
}

/** The `nth` of the bytes that start at a word. */
export function byte(index: i32, nth: i32): i32 {
  return load<u8>((index << 2) + nth);
}

export function setByte(index: i32, nth: i32, value: i32): void {
  store<u8>((index << 2) + nth, value);
}

export function double(index: i32, nth: i32): f64 {
  return load<f64>((index << 2) + (nth << 3));
}

export function setDouble(index: i32, nth: i32, value: f64): void {
  store<f64>((index << 2) + (nth << 3), value);
}

/** Four words at once. */
export function vector(index: i32): v128 {
  return v128.load(index << 2);
}

export function setVector(index: i32, value: v128): void {
  v128.store(index << 2, value);
}

/** Keeps all memory accesses before it ahead of all after it, as `fence` in ../clock.ts does. */
export function fence(path: i32): void {
  atomic.xchg<i32>((path + Path.Sink) << 2, 0);
  atomic.load<i32>((path + Path.Sink) << 2);
}

export function isInner(node: i32): bool {
  return word(node + Node.Level) !== 0;
}

/** It is never above the largest capacity, which bounds the loops of a reader who meets garbage. */
export function sizeOf(node: i32): i32 {
  return min<u32>(word(node + Node.Size), Size.MaxCapacity);
}

/** Entries in a leaf, separators in an inner node. */
export function keyCount(node: i32): i32 {
  return sizeOf(node) - i32(isInner(node));
}

export function childAt(inner: i32, index: i32): i32 {
  return word(inner + Inner.Children + (index & (Size.MaxCapacity - 1)));
}

/** The leaf's record with this many smaller ones. */
export function recordAt(leaf: i32, rank: i32): i32 {
  return word(leaf + Leaf.Records + (byte(leaf + Leaf.Order, rank) & (Size.MaxCapacity - 1)));
}

/** The record behind one of a node's heads. */
export function keyAt(node: i32, index: i32): i32 {
  return isInner(node) ? word(node + Inner.Separators + index) : recordAt(node, index);
}

/** The next path of a group, or 0. */
export function nextOf(path: i32): i32 {
  return word(path + Path.Next);
}

export function depthOf(path: i32): i32 {
  return word(path + Path.Depth);
}

export function nodeAt(path: i32, depth: i32): i32 {
  return word(path + Path.Nodes + depth);
}

export function indexAt(path: i32, depth: i32): i32 {
  return word(path + Path.Indexes + depth);
}

/** The last node that the path has reached. */
export function leafOf(path: i32): i32 {
  return nodeAt(path, depthOf(path));
}
