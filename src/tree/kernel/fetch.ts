/**
 * Overlapping cache misses. A lookup in a large tree spends most of its time waiting for memory, one miss after
 * another. WebAssembly has no prefetch instruction, but the processor overlaps the loads of a tight loop whose
 * turns do not depend on each other. The tighter the loop, the more of them: so addresses are worked out in one
 * loop, and touched in another.
 */

import { Aim, Header, Inner, Leaf, Node, Path } from '../layout';
import { enter, heightOf, startAt, touchHeads, touchSlots, touchSummary } from './descent';
import { tagOf } from './keys';
import { childAt, depthOf, indexAt, keyAt, nodeAt, recordAt, setWord, sizeOf, word } from './memory';
import { touchRecord } from './records';
import { bytesEqual, rankAmongTies, rankByHeads } from './search';

/** The nodes above this depth are few enough to stay in the cache. */
const CACHED_LEVELS = 2;

function nextOf(path: i32): i32 {
  return word(path + Path.Next);
}

function touchRanks(leaf: i32, from: i32, to: i32): i32 {
  let loaded = 0;
  for (let rank = max(from, 0), end = min(to, sizeOf(leaf)); rank < end; rank++) {
    loaded ^= touchRecord(recordAt(leaf, rank));
  }
  return loaded;
}

function touchLevel(first: i32, depth: i32, isLeaves: bool): i32 {
  let loaded = 0;
  for (let path = first; path !== 0; path = nextOf(path)) {
    const node = nodeAt(path, depth);
    loaded ^= touchSlots(node);
    if (!isLeaves || word(path + Path.Aim) !== Aim.Find) loaded ^= touchHeads(node);
  }
  return loaded;
}

/** Takes each path one level down. Those that need a separator's record fetch it first, and go last. */
function descendLevel(first: i32, depth: i32): i32 {
  let loaded = 0;
  let tied = 0;
  for (let path = first; path !== 0; path = nextOf(path)) {
    const node = nodeAt(path, depth);
    const rank = inline.always(rankByHeads(path, node));
    if (rank >= 0) {
      enter(path, depth, node, rank);
      continue;
    }
    setWord(path + Path.Indexes + depth, ~rank);
    setWord(path + Path.NextTied, tied);
    tied = path;
  }
  for (let path = tied; path !== 0; path = word(path + Path.NextTied)) {
    loaded ^= touchRecord(keyAt(nodeAt(path, depth), indexAt(path, depth)));
  }
  for (let path = tied; path !== 0; path = word(path + Path.NextTied)) {
    const node = nodeAt(path, depth);
    enter(path, depth, node, rankAmongTies(path, node, true, indexAt(path, depth)));
  }
  return loaded;
}

/** Notes the records that a path will probably want: those with its tag, or else those around its gap. */
function guessRecords(path: i32, leaf: i32): void {
  const aim = word(path + Path.Aim);
  let slots = 0;
  if (aim <= Aim.Write) {
    setWord(path + Path.Tag, tagOf(path));
    slots = bytesEqual(leaf + Leaf.Tags, word(path + Path.Tag));
  }
  const others = slots & (slots - 1);
  let likely = slots === 0 ? 0 : word(leaf + Leaf.Records + ctz(slots));
  let other = others === 0 ? 0 : word(leaf + Leaf.Records + ctz(others));
  if (slots === 0 && aim !== Aim.Find) {
    const last = max(sizeOf(leaf) - 1, 0);
    const below = rankByHeads(path, leaf);
    const rank = below < 0 ? ~below : below;
    likely = recordAt(leaf, min(rank, last));
    if (aim === Aim.Before) other = recordAt(leaf, max(rank - 1, 0));
    else if (aim === Aim.After && below < 0) other = recordAt(leaf, min(rank + 1, last));
  }
  setWord(path + Path.Likely, likely);
  setWord(path + Path.Likely + 1, other);
}

/** Takes a list of paths down together, a level at a time, and fetches the records that they will probably want. */
export function descendAll(first: i32): void {
  const root = word(Header.Root);
  const height = heightOf(root);
  let loaded = 0;
  for (let path = first; path !== 0; path = nextOf(path)) startAt(path, root);
  for (let depth = 0; depth < height; depth++) {
    loaded ^= descendLevel(first, depth);
    if (depth + 1 >= CACHED_LEVELS) loaded ^= touchLevel(first, depth + 1, depth + 1 === height);
  }
  for (let path = first; path !== 0; path = nextOf(path)) guessRecords(path, nodeAt(path, height));
  for (let path = first; path !== 0; path = nextOf(path)) {
    loaded ^= touchRecord(word(path + Path.Likely));
    if (word(path + Path.Likely + 1) !== 0) loaded ^= touchRecord(word(path + Path.Likely + 1));
    if (word(path + Path.Aim) === Aim.Write) loaded ^= touchSummary(path);
  }
  setWord(first + Path.Sink, loaded);
}

/**
 * Fetches the records of a path's next `steps`, as far as the children of its leaf's parent go.
 * Returns how many that was.
 */
export function fetchAhead(path: i32, reverse: bool, steps: i32): i32 {
  const depth = depthOf(path);
  const direction = reverse ? -1 : 1;
  const leaf = nodeAt(path, depth);
  const rank = indexAt(path, depth);
  const parent = nodeAt(path, max(depth - 1, 0));
  const child = indexAt(path, max(depth - 1, 0));
  const inLeaf = reverse ? rank : sizeOf(leaf) - rank;
  const beside = depth === 0 ? 0 : reverse ? child : sizeOf(parent) - 1 - child;
  let loaded = 0;
  let leaves = 0;
  for (let reached = inLeaf; reached < steps && leaves < beside; ) {
    const index = child + ++leaves * direction;
    loaded ^= touchSlots(childAt(parent, index)) ^ word(childAt(parent, index) + Leaf.Order);
    reached += word(parent + Inner.Counts + index);
  }
  loaded ^= reverse ? touchRanks(leaf, rank - steps, rank) : touchRanks(leaf, rank, rank + steps);
  let left = steps - inLeaf;
  for (let i = 1; i <= leaves; i++) {
    const next = childAt(parent, child + i * direction);
    const size = word(next + Node.Size);
    loaded ^= reverse ? touchRanks(next, size - left, size) : touchRanks(next, 0, left);
    left -= size;
  }
  setWord(path + Path.Sink, loaded);
  return steps - max(left, 0);
}
