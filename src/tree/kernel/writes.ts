/**
 * Linking records into the tree and out of it, for its writer alone. The batch is `Header.SummaryStamp`.
 *
 * An insert or a remove follows the path from the root down, repairs the first node that is out of balance, and
 * starts again. So a node is only ever split under a parent with room, and merged under one that can spare it.
 */

import { Header, Leaf, Node, Path, Size } from '../layout';
import { balance, setPrefixLength, stamp } from './balance';
import { descend, find, place, toEdge } from './descent';
import { keyHead } from './keys';
import { addToLeaf, clearSlot } from './leaf';
import { addTo, depthOf, fence, indexAt, leafOf, nextOf, nodeAt, setWord, sizeOf, word } from './memory';
import { reserveForSplit } from './node-pool';
import { deadlineOf, NEVER, versionOf } from './records';
import { summarize } from './summary';

// Of the entry that `beginPut` found.
let oldVersion: f64 = 0;
let oldDeadline: f64 = 0;

function fenceStamps(path: i32): void {
  setWord(Header.HasFenced, 1);
  fence(path);
}

/** The fence after the batch's first stamp on a node serves `Header.SummaryStamp` too. */
function stampNow(path: i32, node: i32): void {
  if (word(node + Node.Stamp) === word(Header.SummaryStamp) && word(Header.HasFenced) !== 0) return;
  stamp(node);
  fenceStamps(path);
}

/** Stamps the leaves of a list of paths ahead, so that they share one fence. Each waits for all earlier stores. */
export function stampLeaves(first: i32): void {
  for (let path = first; path !== 0; path = nextOf(path)) stamp(leafOf(path));
  fenceStamps(first);
}

/** Like `find`, for a path that may have descended before other writes. */
function findAgain(path: i32): i32 {
  if (word(path + Path.Shape) !== word(Header.Shape)) descend(path);
  return find(path);
}

/** The depth of the highest node to repair, or -1. A remove adds no child, so it splits nothing. */
function firstUnbalanced(path: i32, inserting: bool): i32 {
  const leaves = depthOf(path);
  for (let depth = 0; depth <= leaves; depth++) {
    const size = sizeOf(nodeAt(path, depth));
    if (inserting && size === word(Header.Capacity)) return depth;
    if (size === Size.MergeAt && depth > 0 && (depth < leaves || !inserting)) return depth;
  }
  return -1;
}

/** Makes the path's prefixes true of its key. */
function shortenPrefixes(path: i32): void {
  const shared = word(path + Path.Shared);
  for (let depth = 0; depth <= depthOf(path); depth++) {
    const node = nodeAt(path, depth);
    if (word(node + Node.PrefixLength) <= shared) continue;
    stampNow(path, node);
    setPrefixLength(node, shared);
    if (depth < depthOf(path)) addTo(Header.Shape, 1);
  }
}

/** Returns the key's record, which may then be changed, and `replace` must follow. Or 0, for `insert` to follow. */
export function beginPut(path: i32): i32 {
  const record = findAgain(path);
  if (record === 0) return 0;
  stampNow(path, leafOf(path));
  oldVersion = versionOf(record);
  oldDeadline = deadlineOf(record);
  return record;
}

/** `record` is now the key's. It may be the old one, changed. */
export function replace(path: i32, record: i32): void {
  setWord(leafOf(path) + Leaf.Records + word(path + Path.Slot), record);
  summarize(path, 0, oldVersion, oldDeadline, record);
}

/** False, with every entry as it was, when a split finds no memory. */
export function insert(path: i32, record: i32): bool {
  for (; ; descend(path)) {
    const strayed = place(path, true);
    if (strayed !== 0) toEdge(path, abs(strayed) - 1, strayed > 0);
    const depth = firstUnbalanced(path, true);
    if (depth < 0) break;
    const merges = sizeOf(nodeAt(path, depth)) === Size.MergeAt;
    if (!merges && !reserveForSplit()) return false;
    balance(path, depth, merges ? 2 : 1);
  }
  shortenPrefixes(path);
  const leaf = leafOf(path);
  const head = keyHead(path, word(leaf + Node.PrefixLength));
  stampNow(path, leaf);
  addToLeaf(leaf, indexAt(path, depthOf(path)), record, word(path + Path.Tag), head);
  summarize(path, 1, 0, NEVER, record);
  return true;
}

/** Unlinks the key's record and returns it, for the caller to release. 0 if there is none. It needs no memory. */
export function remove(path: i32): i32 {
  let record = findAgain(path);
  if (record === 0) return 0;
  for (let depth = firstUnbalanced(path, false); depth >= 0; depth = firstUnbalanced(path, false)) {
    balance(path, depth, 2);
    record = findAgain(path);
  }
  stampNow(path, leafOf(path));
  clearSlot(leafOf(path), word(path + Path.Slot));
  summarize(path, -1, versionOf(record), deadlineOf(record), 0);
  return record;
}
