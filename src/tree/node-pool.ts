/**
 * Free leaves and inner nodes, for the tree's writer alone.
 *
 * Balancing builds new nodes before it frees the old ones, so it draws on a reserve. A merge takes at most
 * two leaves and three inner nodes and gives back at least as many. A split tops the reserve up first, and
 * leaves that much behind. So a merge never needs memory, and a split fails before it has changed anything.
 */

import { FreeList, Head, Header, Inner, Leaf, Node, Size } from './layout.js';

const LEAVES_BEFORE_SPLIT = 3;
const INNERS_BEFORE_SPLIT = 5;

function listFor(isInner: boolean): number {
  return isInner ? Header.FreeInners : Header.FreeLeaves;
}

/** Gives zeroed memory an empty root leaf. */
export function formatNodes(words: Int32Array): void {
  words[Header.LeavesEnd] = Header.Words;
  words[Header.InnersStart] = words.length;
  reserveForSplit(words);
  const root = takeNode(words, false);
  clearNode(words, root, 0);
  words[Header.Root] = root;
}

/** Fills the reserve. False when the node memory is used up. */
export function reserveForSplit(words: Int32Array): boolean {
  return fillList(words, false, LEAVES_BEFORE_SPLIT) && fillList(words, true, INNERS_BEFORE_SPLIT);
}

function fillList(words: Int32Array, isInner: boolean, length: number): boolean {
  while (words[listFor(isInner) + FreeList.Length] < length) {
    const size = isInner ? Inner.Words : Leaf.Words;
    if (words[Header.LeavesEnd] + size > words[Header.InnersStart]) return false;
    const node = isInner ? words[Header.InnersStart] - size : words[Header.LeavesEnd];
    if (isInner) words[Header.InnersStart] = node;
    else words[Header.LeavesEnd] = node + size;
    words[node + Node.Level] = isInner ? 1 : 0;
    freeNode(words, node);
  }
  return true;
}

/** A node from the reserve. Stamp it before `clearNode`. */
export function takeNode(words: Int32Array, isInner: boolean): number {
  const list = listFor(isInner);
  const node = words[list + FreeList.First];
  if (node === 0) throw new Error('the node reserve is empty');
  words[list + FreeList.First] = words[node + Node.NextFree];
  words[list + FreeList.Length]--;
  return node;
}

export function freeNode(words: Int32Array, node: number): void {
  const list = listFor(words[node + Node.Level] !== 0);
  words[node + Node.NextFree] = words[list + FreeList.First];
  words[list + FreeList.First] = node;
  words[list + FreeList.Length]++;
}

export function clearNode(words: Int32Array, node: number, level: number): void {
  words[node + Node.Level] = level;
  words[node + Node.Size] = 0;
  words[node + Node.PrefixLength] = 0;
  for (let i = 0; i < Size.MaxCapacity; i++) words[node + Node.Heads + i] = Head.Unused;
  if (level > 0) return;
  // Four slots a word: no tags, and the order 0, 1, 2 and so on.
  for (let i = 0; i < Size.MaxCapacity / 4; i++) {
    words[node + Leaf.Tags + i] = 0;
    words[node + Leaf.Order + i] = 0x03020100 + i * 0x04040404;
  }
}
