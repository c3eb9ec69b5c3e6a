/**
 * Splitting and merging, as one routine: one or two neighbours become one or two new nodes under a new copy
 * of their parent, which a single pointer store puts in place. For the tree's writer alone.
 */

import { Head, Header, Inner, Leaf, Node, Size } from '../layout';
import { holdSeparator, releaseSeparator, sharedBetween } from './host';
import { headOf } from './keys';
import {
  addTo,
  byte,
  childAt,
  depthOf,
  double,
  fence,
  indexAt,
  isInner,
  keyAt,
  keyCount,
  nodeAt,
  recordAt,
  setByte,
  setDouble,
  setWord,
  sizeOf,
  word,
} from './memory';
import { clearNode, freeNode, takeNode } from './node-pool';
import { refreshSummary } from './summary';

/** Keys that come in order leave full nodes behind, if each split keeps only this many for the next. */
const APPENDED_SIZE = Size.MergeAt + 1;

// The nodes being replaced, `right` being 0 in a split, and the separator between them.
let left = 0;
let right = 0;
let between = 0;

/** Marks a node, if there is one, as changed in the current batch. A fence must follow before it changes. */
export function stamp(node: i32): void {
  if (node !== 0) setWord(node + Node.Stamp, word(Header.SummaryStamp));
}

/** Sets a node's prefix length, and the heads that follow from it. The node must be stamped. */
export function setPrefixLength(node: i32, prefixLength: i32): void {
  setWord(node + Node.PrefixLength, prefixLength);
  for (let i = keyCount(node) - 1; i >= 0; i--)
    setWord(node + Node.Heads + i, headOf(keyAt(node, i), prefixLength));
}

function edgeRecord(node: i32, last: bool): i32 {
  while (isInner(node)) node = childAt(node, last ? sizeOf(node) - 1 : 0);
  return recordAt(node, last ? sizeOf(node) - 1 : 0);
}

function setLongestPrefix(node: i32): void {
  setPrefixLength(node, sharedBetween(edgeRecord(node, false), edgeRecord(node, true)));
}

/** Whether the path leads past the tree's last key. */
function isAtEnd(path: i32): bool {
  for (let depth = depthOf(path); depth >= 0; depth--) {
    if (indexAt(path, depth) < keyCount(nodeAt(path, depth))) return false;
  }
  return true;
}

/** Appends the entries or children of `source` from `from` up to `to`. A child brings the separator after it. */
function append(node: i32, source: i32, from: i32, to: i32): void {
  let at = sizeOf(node);
  if (isInner(node)) {
    for (let i = from; i < to; i++, at++) {
      setWord(node + Node.Heads + at, word(source + Node.Heads + i));
      setWord(node + Inner.Children + at, word(source + Inner.Children + i));
      setWord(node + Inner.Separators + at, word(source + Inner.Separators + i));
      setWord(node + Inner.Counts + at, word(source + Inner.Counts + i));
      setDouble(node + Inner.Versions, at, double(source + Inner.Versions, i));
      setDouble(node + Inner.Deadlines, at, double(source + Inner.Deadlines, i));
      setDouble(node + Inner.Latest, at, double(source + Inner.Latest, i));
    }
  } else {
    for (let i = from; i < to; i++, at++) {
      const slot = byte(source + Leaf.Order, i);
      setWord(node + Leaf.Records + at, word(source + Leaf.Records + slot));
      setByte(node + Leaf.Tags, at, byte(source + Leaf.Tags, slot));
    }
  }
  setWord(node + Node.Size, at);
}

/** The separator after a child, counting through both inputs. */
function separatorAfter(position: i32): i32 {
  const leftKeys = keyCount(left);
  if (position === leftKeys) return between;
  return position < leftKeys ? keyAt(left, position) : keyAt(right, position - leftKeys - 1);
}

/** Fills a new node with the inputs' entries or children from position `from` up to `to`. */
function build(node: i32, from: i32, to: i32): void {
  const leftSize = sizeOf(left);
  clearNode(node, word(left + Node.Level));
  append(node, left, from, min(to, leftSize));
  append(node, right, max(from - leftSize, 0), to - leftSize);
  if (isInner(node)) {
    if (from < leftSize && leftSize < to) setWord(node + Inner.Separators + leftSize - from - 1, between);
    setWord(node + Node.Heads + to - from - 1, Head.Unused);
  }
  setLongestPrefix(node);
}

/** Fills `node` like `parent`, with the outputs in place of the inputs. Without a parent it is a new root. */
function buildParent(node: i32, parent: i32, index: i32, first: i32, separator: i32, second: i32): void {
  const lastInput = right === 0 ? index : index + 1;
  const lastOutput = second === 0 ? index : index + 1;
  clearNode(node, word(first + Node.Level) + 1);
  if (parent === 0) {
    setWord(node + Node.Size, 2);
  } else {
    // The last output takes the last input's place, and so keeps the separator and head after it.
    append(node, parent, 0, index);
    setWord(node + Node.Size, lastOutput);
    append(node, parent, lastInput, sizeOf(parent));
    setWord(node + Node.PrefixLength, word(parent + Node.PrefixLength));
  }
  setWord(node + Inner.Children + index, first);
  refreshSummary(node, index);
  if (second !== 0) {
    setWord(node + Inner.Children + lastOutput, second);
    setWord(node + Inner.Separators + index, separator);
    setWord(node + Node.Heads + index, headOf(separator, word(node + Node.PrefixLength)));
    refreshSummary(node, lastOutput);
  }
  if (parent === 0) setLongestPrefix(node);
}

/**
 * With one input, splits the path's node at `depth`. Its parent must not be full, and the reserve must be.
 * With two, merges it with a neighbour. Its parent must be the root or have three children.
 */
export function balance(path: i32, depth: i32, inputs: i32): void {
  const parent = depth === 0 ? 0 : nodeAt(path, depth - 1);
  const index = depth === 0 ? 0 : min(indexAt(path, depth - 1), sizeOf(parent) - inputs);
  left = depth === 0 ? word(Header.Root) : childAt(parent, index);
  right = inputs === 2 ? childAt(parent, index + 1) : 0;
  between = inputs === 2 ? word(parent + Inner.Separators + index) : 0;

  const inner = isInner(left);
  const total = sizeOf(left) + (inputs === 2 ? sizeOf(right) : 0);
  // Joining up to 2(C + 2)/3 leaves the most operations until the new nodes need balancing again.
  const joins = inputs === 2 && 3 * total <= 2 * (word(Header.Capacity) + 2);
  const isAppending = inputs === 1 && isAtEnd(path);
  const collapsesRoot = joins && depth === 1 && sizeOf(parent) === 2;
  const first = takeNode(inner);
  const second = joins ? 0 : takeNode(inner);
  const newParent = collapsesRoot ? 0 : takeNode(true);
  stamp(first);
  stamp(second);
  stamp(newParent);
  stamp(left);
  stamp(right);
  stamp(parent);
  fence(path);

  const half = joins ? total : isAppending ? total - APPENDED_SIZE : (total + 1) >> 1;
  build(first, 0, half);
  if (!joins) build(second, half, total);
  const separator = joins ? 0 : inner ? separatorAfter(half - 1) : recordAt(second, 0);
  if (!inner) {
    if (inputs === 2) releaseSeparator(between);
    if (!joins) holdSeparator(separator);
  }
  if (!collapsesRoot) buildParent(newParent, parent, index, first, separator, second);

  // The grandparent needs no stamp: either pointer leads a reader to a stamped node.
  const pointer =
    depth < 2 ? i32(Header.Root) : nodeAt(path, depth - 2) + Inner.Children + indexAt(path, depth - 2);
  setWord(pointer, collapsesRoot ? first : newParent);
  addTo(Header.Shape, 1);
  freeNode(left);
  if (right !== 0) freeNode(right);
  if (parent !== 0) freeNode(parent);
}
