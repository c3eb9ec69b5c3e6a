/**
 * Puts and removes. A tree has one writer at a time, which calls `begin` for each batch (see clock.ts).
 *
 * Both operations follow the path from the root down, repair the first node that is out of balance, and
 * start again. So a node is only ever split under a parent with room, and merged under one that can spare it.
 */

import { type Entry, NEVER } from '../../protocol/entry.js';
import { Balancer, setPrefixLength } from './balance.js';
import { fence } from './clock.js';
import type { Cursor } from './cursor.js';
import { headOf } from './keys.js';
import { Head, Header, Inner, Leaf, Node, Size } from './layout.js';
import { reserveForSplit } from './node-pool.js';
import { Flag } from './records.js';
import { refreshSummary } from './summary.js';
import { deadlineIndex, latestIndex, type Tree, versionIndex } from './tree.js';

export class Writer {
  readonly #tree: Tree;
  readonly #balancer: Balancer;
  #batch = 0;
  #hasFenced = false;

  constructor(tree: Tree) {
    this.#tree = tree;
    this.#balancer = new Balancer(tree);
  }

  begin(batch: number): void {
    this.#batch = batch;
    // The fence after the batch's first stamp on a node serves this one too.
    this.#hasFenced = false;
    this.#tree.words[Header.SummaryStamp] = batch;
  }

  /** Stamps the leaves of a group of writes ahead, so that they share one fence. Each fence waits for all earlier stores. */
  prepare(paths: readonly Cursor[], count: number): void {
    const words = this.#tree.words;
    for (let i = 0; i < count; i++) words[paths[i].leaf + Node.Stamp] = this.#batch;
    this.#hasFenced = true;
    fence();
  }

  /**
   * Stores `entry`. The cursor must be aimed at its key and have descended, though writes may have come since.
   * False, with every entry as it was, when the tree's memory is used up.
   */
  put(path: Cursor, entry: Entry): boolean {
    for (;;) {
      const old = this.#find(path);
      if (old !== 0) return this.#replace(path, old, entry);
      const shared = path.locate(true);
      const depth = this.#firstUnbalanced(path, true);
      if (depth < 0) return this.#insert(path, entry, shared);
      if (!this.#repair(path, depth)) return false;
    }
  }

  /**
   * A put without a search, for keys that come in order. False, with every entry as it was, unless the key is above all
   * others and there is room. `tail` must be aimed at the key, and be used for nothing else.
   */
  append(tail: Cursor, entry: Entry): boolean {
    const tree = this.#tree;
    if (tail.shape !== tree.words[Header.Shape]) tail.toEdge(true);
    const size = tree.sizeOf(tail.leaf);
    if (size === 0) return false;
    const last = tree.recordAt(tail.leaf, size - 1);
    const shared = tree.records.sharedLength(entry.key, last);
    if (tree.records.compare(entry.key, last, shared) <= 0) return false;
    tail.indexes[tail.depth] = size;
    for (
      let depth = this.#firstUnbalanced(tail, true);
      depth >= 0;
      depth = this.#firstUnbalanced(tail, true)
    ) {
      if (!this.#repair(tail, depth)) return false;
      tail.toEdge(true);
    }
    return this.#insert(tail, entry, shared);
  }

  /** Removes the key that the cursor is aimed at, as for `put`. False if it was absent. It needs no memory. */
  remove(path: Cursor): boolean {
    for (;;) {
      const record = this.#find(path);
      if (record === 0) return false;
      const depth = this.#firstUnbalanced(path, false);
      if (depth < 0) {
        this.#delete(path, record);
        return true;
      }
      this.#balancer.merge(path, depth, this.#batch);
    }
  }

  /** False when a split finds no memory. */
  #repair(path: Cursor, depth: number): boolean {
    const tree = this.#tree;
    if (tree.sizeOf(path.nodes[depth]) === Size.MergeAt) this.#balancer.merge(path, depth, this.#batch);
    else if (reserveForSplit(tree.words)) this.#balancer.split(path, depth, this.#batch);
    else return false;
    return true;
  }

  #find(path: Cursor): number {
    if (path.shape !== this.#tree.words[Header.Shape]) path.descend();
    return path.find();
  }

  /** The depth of the highest node to repair, or -1. A remove adds no child, so it splits nothing. */
  #firstUnbalanced(path: Cursor, inserting: boolean): number {
    const tree = this.#tree;
    for (let depth = 0; depth <= path.depth; depth++) {
      const size = tree.sizeOf(path.nodes[depth]);
      if (inserting && size === tree.capacity) return depth;
      if (size === Size.MergeAt && depth > 0 && (depth < path.depth || !inserting)) return depth;
    }
    return -1;
  }

  #stamp(node: number): void {
    const words = this.#tree.words;
    if (words[node + Node.Stamp] === this.#batch && this.#hasFenced) return;
    this.#hasFenced = true;
    words[node + Node.Stamp] = this.#batch;
    fence();
  }

  #replace(path: Cursor, old: number, entry: Entry): boolean {
    const { words, records } = this.#tree;
    const version = records.versionOf(old);
    const deadline = records.deadlineOf(old);
    const units = records.unitsOf(old);
    let record = old;
    this.#stamp(path.leaf);
    if (!records.overwrite(old, entry)) {
      record = records.create(entry);
      if (record === 0) return false;
      words[path.leaf + Leaf.Records + path.slot] = record;
      records.release(old, Flag.IsEntry);
    }
    words[Header.EntryUnits] += records.unitsOf(record) - units;
    this.#summarize(path, 0, version, deadline, entry.version, entry.expiresAt);
    return true;
  }

  #insert(path: Cursor, entry: Entry, sharedLength: number): boolean {
    const tree = this.#tree;
    const { words, bytes } = tree;
    const record = tree.records.create(entry);
    if (record === 0) return false;
    this.#shortenPrefixes(path, sharedLength);
    const { leaf, key } = path;
    const size = tree.sizeOf(leaf);
    const slot = tree.slotAt(leaf, size);
    const rank = path.indexes[path.depth];
    const order = (leaf + Leaf.Order) << 2;
    const heads = leaf + Node.Heads;
    this.#stamp(leaf);
    words[leaf + Leaf.Records + slot] = record;
    bytes[((leaf + Leaf.Tags) << 2) + slot] = path.tag;
    for (let i = size; i > rank; i--) {
      bytes[order + i] = bytes[order + i - 1];
      words[heads + i] = words[heads + i - 1];
    }
    bytes[order + rank] = slot;
    words[heads + rank] = headOf(key.view, key.start, key.length, words[leaf + Node.PrefixLength]);
    words[leaf + Node.Size] = size + 1;
    words[Header.EntryUnits] += tree.records.unitsOf(record);
    this.#summarize(path, 1, 0, NEVER, entry.version, entry.expiresAt);
    return true;
  }

  /** Makes the path's prefixes true of a new key that shares only `sharedLength` bytes with them. */
  #shortenPrefixes(path: Cursor, sharedLength: number): void {
    const tree = this.#tree;
    for (let depth = 0; depth <= path.depth; depth++) {
      const node = path.nodes[depth];
      if (tree.words[node + Node.PrefixLength] <= sharedLength) continue;
      this.#stamp(node);
      setPrefixLength(tree, node, sharedLength);
      if (depth < path.depth) tree.words[Header.Shape]++;
    }
  }

  #delete(path: Cursor, record: number): void {
    const tree = this.#tree;
    const { words, bytes, records } = tree;
    const { leaf, slot } = path;
    const last = tree.sizeOf(leaf) - 1;
    const order = (leaf + Leaf.Order) << 2;
    const heads = leaf + Node.Heads;
    this.#stamp(leaf);
    bytes[((leaf + Leaf.Tags) << 2) + slot] = 0;
    let rank = 0;
    while (bytes[order + rank] !== slot) rank++;
    for (; rank < last; rank++) {
      bytes[order + rank] = bytes[order + rank + 1];
      words[heads + rank] = words[heads + rank + 1];
    }
    bytes[order + last] = slot;
    words[heads + last] = Head.Unused;
    words[leaf + Node.Size] = last;
    words[Header.EntryUnits] -= records.unitsOf(record);
    this.#summarize(path, -1, records.versionOf(record), records.deadlineOf(record), 0, NEVER);
    records.release(record, Flag.IsEntry);
  }

  /** Updates the summaries along the path after one entry took the place of another, either of which may be none. */
  #summarize(
    path: Cursor,
    countChange: number,
    oldVersion: number,
    oldDeadline: number,
    version: number,
    deadline: number,
  ): void {
    const tree = this.#tree;
    const { words, doubles } = tree;
    words[Header.Count] += countChange;
    for (let depth = path.depth - 1; depth >= 0; depth--) {
      const node = path.nodes[depth];
      const child = path.indexes[depth];
      const highest = versionIndex(node, child);
      const earliest = deadlineIndex(node, child);
      const lostHighest = oldVersion > version && doubles[highest] === oldVersion;
      const lostEarliest = oldDeadline < deadline && doubles[earliest] === oldDeadline;
      if (lostHighest || lostEarliest) {
        refreshSummary(tree, node, child);
        continue;
      }
      if (countChange !== 0) words[node + Inner.Counts + child] += countChange;
      if (version > doubles[highest]) doubles[highest] = version;
      if (deadline !== NEVER && deadline < doubles[earliest]) doubles[earliest] = deadline;
      const isLater = countChange > 0 || (countChange === 0 && deadline > oldDeadline);
      if (isLater && deadline > doubles[latestIndex(node, child)])
        doubles[latestIndex(node, child)] = deadline;
    }
  }
}
