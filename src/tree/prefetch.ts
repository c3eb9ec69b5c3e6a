/**
 * Overlapping cache misses. A lookup in a large tree spends most of its time waiting for memory, one miss
 * after another. JavaScript has no prefetch instruction, but the processor overlaps the loads of a tight loop
 * whose turns do not depend on each other.
 */

import type { Cursor } from './cursor.js';
import { Leaf, Node, Size } from './layout.js';
import { guessRank, slotWithTag } from './search.js';

/** More misses than this do not overlap, and the first lines would leave the cache before they are used. */
export const GROUP_SIZE = 64;

/** Takes what the touching loops load, so that the compiler keeps the loads. */
const sink = new Int32Array(1);

/**
 * Descends with the first `count` cursors, all aimed, one level at a time. Each ends as after `descend`,
 * with the records that it will probably want on their way into the cache. The trees may differ.
 */
export function descendTogether(cursors: readonly Cursor[], count: number): void {
  for (let i = 0; i < count; i++) cursors[i].startAtRoot();
  for (let moved = true; moved; ) {
    moved = false;
    for (let i = 0; i < count; i++) moved = cursors[i].stepDown() || moved;
    if (moved) touchNodes(cursors, count);
  }
  for (let i = 0; i < count; i++) cursors[i].slot = guessSlot(cursors[i]);
  touchRecords(cursors, count);
}

function touchNodes(cursors: readonly Cursor[], count: number): void {
  let loaded = 0;
  for (let i = 0; i < count; i++) {
    const cursor = cursors[i];
    const words = cursor.tree.words;
    const node = cursor.leaf;
    // The header, and the two lines of records or children.
    loaded ^= words[node] ^ words[node + Leaf.Records] ^ words[node + Leaf.Records + Size.CacheLineWords];
    loaded ^= words[node + Node.Heads] ^ words[node + Node.Heads + Size.CacheLineWords];
    if (cursor.tag === 0) loaded ^= words[node + Leaf.Order];
  }
  sink[0] = loaded;
}

/** The slot with the key's tag. Failing that, the key's rank, as -1 - rank. */
function guessSlot({ tree, leaf, tag, key }: Cursor): number {
  const slot = tag === 0 ? -1 : slotWithTag(tree.words, leaf, tag, 0);
  return slot >= 0 ? slot : -1 - guessRank(tree, leaf, key);
}

function touchRecords(cursors: readonly Cursor[], count: number): void {
  let loaded = 0;
  for (let i = 0; i < count; i++) {
    const { tree, leaf, slot, tag } = cursors[i];
    if (slot >= 0) loaded ^= tree.records.touch(tree.words[leaf + Leaf.Records + slot]);
    else loaded ^= touchRanks(cursors[i], tag === 0 ? -2 - slot : -1 - slot, tag === 0 ? 1 - slot : -slot);
  }
  sink[0] = loaded;
}

function touchRanks({ tree, leaf }: Cursor, from: number, to: number): number {
  let loaded = 0;
  const end = Math.min(to, tree.sizeOf(leaf));
  for (let rank = Math.max(from, 0); rank < end; rank++)
    loaded ^= tree.records.touch(tree.recordAt(leaf, rank));
  return loaded;
}

/** Touches the records of a cursor's next `steps`, as far as its leaf goes. */
export function touchAhead(cursor: Cursor, reverse: boolean, steps: number): void {
  const rank = cursor.indexes[cursor.depth];
  sink[0] = reverse ? touchRanks(cursor, rank - steps, rank) : touchRanks(cursor, rank, rank + steps);
}
