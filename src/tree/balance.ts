/**
 * Splitting and merging, as one routine: one or two neighbours become one or two new nodes under a new copy
 * of their parent, which a single pointer store puts in place. For the tree's writer alone.
 */

import { Slice } from '../../protocol/slice.js';
import { fence } from './clock.js';
import type { Cursor } from './cursor.js';
import { Head, Header, Inner, Leaf, Node, Size } from './layout.js';
import { clearNode, freeNode, takeNode } from './node-pool.js';
import { Flag } from './records.js';
import { refreshSummary } from './summary.js';
import { deadlineIndex, latestIndex, type Tree, versionIndex } from './tree.js';

/** Sets a node's prefix length, and the heads that follow from it. The node must be stamped. */
export function setPrefixLength(tree: Tree, node: number, prefixLength: number): void {
  tree.words[node + Node.PrefixLength] = prefixLength;
  for (let i = tree.keyCount(node) - 1; i >= 0; i--) {
    tree.words[node + Node.Heads + i] = tree.records.headOf(tree.keyAt(node, i), prefixLength);
  }
}

function edgeRecord(tree: Tree, node: number, last: boolean): number {
  while (tree.isInner(node)) node = tree.childAt(node, last ? tree.sizeOf(node) - 1 : 0);
  return tree.recordAt(node, last ? tree.sizeOf(node) - 1 : 0);
}

/** Keys that come in order leave full nodes behind, if each split keeps only this many for the next. */
const APPENDED_SIZE = Size.MergeAt + 1;

/** Whether the path leads past the tree's last key. */
function isAtEnd({ tree, nodes, indexes, depth: leaf }: Cursor): boolean {
  for (let depth = 0; depth <= leaf; depth++) if (indexes[depth] < tree.keyCount(nodes[depth])) return false;
  return true;
}

const firstKey = new Slice();

function setLongestPrefix(tree: Tree, node: number): void {
  tree.records.loadKey(edgeRecord(tree, node, false), firstKey);
  setPrefixLength(tree, node, tree.records.sharedLength(firstKey, edgeRecord(tree, node, true)));
}

/** Appends the entries or children of `source` from `from` up to `to`. A child brings the separator after it. */
function append(tree: Tree, node: number, source: number, from: number, to: number): void {
  const { words, bytes, doubles } = tree;
  let at = tree.sizeOf(node);
  if (tree.isInner(node)) {
    for (let i = from; i < to; i++, at++) {
      words[node + Node.Heads + at] = words[source + Node.Heads + i];
      words[node + Inner.Children + at] = words[source + Inner.Children + i];
      words[node + Inner.Separators + at] = words[source + Inner.Separators + i];
      words[node + Inner.Counts + at] = words[source + Inner.Counts + i];
      doubles[versionIndex(node, at)] = doubles[versionIndex(source, i)];
      doubles[deadlineIndex(node, at)] = doubles[deadlineIndex(source, i)];
      doubles[latestIndex(node, at)] = doubles[latestIndex(source, i)];
    }
  } else {
    for (let i = from; i < to; i++, at++) {
      const slot = tree.slotAt(source, i);
      words[node + Leaf.Records + at] = words[source + Leaf.Records + slot];
      bytes[((node + Leaf.Tags) << 2) + at] = bytes[((source + Leaf.Tags) << 2) + slot];
    }
  }
  words[node + Node.Size] = at;
}

export class Balancer {
  readonly #tree: Tree;
  #batch = 0;
  /** The nodes being replaced, `#right` being 0 in a split, and the separator between them. */
  #left = 0;
  #right = 0;
  #between = 0;

  constructor(tree: Tree) {
    this.#tree = tree;
  }

  /** Splits the path's node at `depth`. Its parent must not be full, and the reserve must be. */
  split(path: Cursor, depth: number, batch: number): void {
    this.#balance(path, depth, 1, batch);
  }

  /** Merges the path's node at `depth` with a neighbour. Its parent must be the root or have three children. */
  merge(path: Cursor, depth: number, batch: number): void {
    this.#balance(path, depth, 2, batch);
  }

  #balance(path: Cursor, depth: number, inputs: 1 | 2, batch: number): void {
    const tree = this.#tree;
    const { words, records } = tree;
    const parent = depth === 0 ? 0 : path.nodes[depth - 1];
    const index = depth === 0 ? 0 : Math.min(path.indexes[depth - 1], tree.sizeOf(parent) - inputs);
    const left = depth === 0 ? tree.root : tree.childAt(parent, index);
    const right = inputs === 2 ? tree.childAt(parent, index + 1) : 0;
    this.#batch = batch;
    this.#left = left;
    this.#right = right;
    this.#between = inputs === 2 ? words[parent + Inner.Separators + index] : 0;

    const isInner = tree.isInner(left);
    const total = tree.sizeOf(left) + (inputs === 2 ? tree.sizeOf(right) : 0);
    // Joining up to 2(C + 2)/3 leaves the most operations until the new nodes need balancing again.
    const joins = inputs === 2 && 3 * total <= 2 * (tree.capacity + 2);
    const isAppending = inputs === 1 && isAtEnd(path);
    const collapsesRoot = joins && depth === 1 && tree.sizeOf(parent) === 2;
    const first = this.#take(isInner);
    const second = joins ? 0 : this.#take(isInner);
    const newParent = collapsesRoot ? 0 : this.#take(true);
    this.#stamp(left);
    this.#stamp(right);
    this.#stamp(parent);
    fence();

    const half = joins ? total : isAppending ? total - APPENDED_SIZE : (total + 1) >> 1;
    this.#build(first, 0, half);
    if (!joins) this.#build(second, half, total);
    const separator = joins ? 0 : isInner ? this.#separatorAfter(half - 1) : tree.recordAt(second, 0);
    if (!isInner) {
      if (inputs === 2) records.release(this.#between, Flag.IsSeparator);
      if (!joins) records.holdAsSeparator(separator);
    }
    if (!collapsesRoot) this.#buildParent(newParent, parent, index, first, separator, second);

    // The grandparent needs no stamp: either pointer leads a reader to a stamped node.
    const pointer =
      depth < 2 ? Header.Root : path.nodes[depth - 2] + Inner.Children + path.indexes[depth - 2];
    words[pointer] = collapsesRoot ? first : newParent;
    words[Header.Shape]++;
    freeNode(words, left);
    if (right !== 0) freeNode(words, right);
    if (parent !== 0) freeNode(words, parent);
  }

  #take(isInner: boolean): number {
    const node = takeNode(this.#tree.words, isInner);
    this.#stamp(node);
    return node;
  }

  #stamp(node: number): void {
    if (node !== 0) this.#tree.words[node + Node.Stamp] = this.#batch;
  }

  /** The separator after a child, counting through both inputs. */
  #separatorAfter(position: number): number {
    const leftKeys = this.#tree.keyCount(this.#left);
    if (position === leftKeys) return this.#between;
    if (position < leftKeys) return this.#tree.keyAt(this.#left, position);
    return this.#tree.keyAt(this.#right, position - leftKeys - 1);
  }

  /** Fills a new node with the inputs' entries or children from position `from` up to `to`. */
  #build(node: number, from: number, to: number): void {
    const tree = this.#tree;
    const leftSize = tree.sizeOf(this.#left);
    clearNode(tree.words, node, tree.words[this.#left + Node.Level]);
    append(tree, node, this.#left, from, Math.min(to, leftSize));
    append(tree, node, this.#right, Math.max(from - leftSize, 0), to - leftSize);
    if (tree.isInner(node)) {
      if (from < leftSize && leftSize < to)
        tree.words[node + Inner.Separators + leftSize - from - 1] = this.#between;
      tree.words[node + Node.Heads + to - from - 1] = Head.Unused;
    }
    setLongestPrefix(tree, node);
  }

  /** Fills `node` like `parent`, with the outputs in place of the inputs. Without a parent it is a new root. */
  #buildParent(
    node: number,
    parent: number,
    index: number,
    first: number,
    separator: number,
    second: number,
  ): void {
    const tree = this.#tree;
    const words = tree.words;
    const lastInput = this.#right === 0 ? index : index + 1;
    const lastOutput = second === 0 ? index : index + 1;
    clearNode(words, node, words[first + Node.Level] + 1);
    if (parent === 0) {
      words[node + Node.Size] = 2;
    } else {
      // The last output takes the last input's place, and so keeps the separator and head after it.
      append(tree, node, parent, 0, index);
      words[node + Node.Size] = lastOutput;
      append(tree, node, parent, lastInput, tree.sizeOf(parent));
      words[node + Node.PrefixLength] = words[parent + Node.PrefixLength];
    }
    words[node + Inner.Children + index] = first;
    refreshSummary(tree, node, index);
    if (second !== 0) {
      words[node + Inner.Children + lastOutput] = second;
      words[node + Inner.Separators + index] = separator;
      words[node + Node.Heads + index] = tree.records.headOf(separator, words[node + Node.PrefixLength]);
      refreshSummary(tree, node, lastOutput);
    }
    if (parent === 0) setLongestPrefix(tree, node);
  }
}
