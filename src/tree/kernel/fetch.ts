/**
 * Overlapping cache misses. A lookup in a large tree spends most of its time waiting for memory, one miss after
 * another. WebAssembly has no prefetch instruction, but the processor overlaps the loads of a tight loop whose
 * turns do not depend on each other. The tighter the loop, the more of them: so addresses are worked out in one
 * loop, and touched in another.
 */

import { Aim, Header, Inner, Leaf, Node, Path } from '../layout';
import { begin, enter, heightOf, touchHeads, touchLeaf, touchSlots, touchSummary } from './descent';
import { childAt, depthOf, indexAt, keyAt, nextOf, nodeAt, recordAt, setWord, sizeOf, word } from './memory';
import { touchRecord } from './records';
import { bytesEqual, rankAmongTies, rankByHeads } from './search';

/** The nodes above this depth are few enough to stay in the cache. */
const CACHED_LEVELS = 2;

function touchRanks(leaf: i32, from: i32, to: i32): i32 {
  let loaded = 0;
  for (let rank = max(from, 0), end = min(to, sizeOf(leaf)); rank < end; rank++) {
    loaded ^= touchRecord(recordAt(leaf, rank));
  }
  return loaded;
}

function touchInners(first: i32, depth: i32): i32 {
  let loaded = 0;
  for (let path = first; path !== 0; path = nextOf(path)) {
    loaded ^= touchSlots(nodeAt(path, depth)) ^ touchHeads(nodeAt(path, depth));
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

/** Notes the records with the path's tag. */
function guessByTag(path: i32, leaf: i32): void {
  const slots = bytesEqual(leaf + Leaf.Tags, word(path + Path.Tag));
  const others = slots & (slots - 1);
  setWord(path + Path.Likely, slots === 0 ? 0 : word(leaf + Leaf.Records + ctz(slots)));
  setWord(path + Path.Likely + 1, others === 0 ? 0 : word(leaf + Leaf.Records + ctz(others)));
}

/** Notes the records around the path's gap. */
function guessByOrder(path: i32, leaf: i32): void {
  const aim = word(path + Path.Aim);
  const last = max(sizeOf(leaf) - 1, 0);
  const below = rankByHeads(path, leaf);
  const rank = below < 0 ? ~below : below;
  const hasOther = aim === Aim.Before || (aim === Aim.After && below < 0);
  const other = aim === Aim.Before ? max(rank - 1, 0) : min(rank + 1, last);
  setWord(path + Path.Likely, recordAt(leaf, min(rank, last)));
  setWord(path + Path.Likely + 1, hasOther ? recordAt(leaf, other) : 0);
}

/** Memory yields only so many lines at a time, so each path asks for none that it can do without. */
function fetchFromLeaves(first: i32, depth: i32): i32 {
  let loaded = 0;
  for (let path = first; path !== 0; path = nextOf(path)) {
    const leaf = nodeAt(path, depth);
    loaded ^= word(path + Path.Aim) < Aim.Remove ? word(leaf) : touchLeaf(leaf);
  }
  for (let path = first; path !== 0; path = nextOf(path)) {
    if (word(path + Path.Aim) <= Aim.Remove) guessByTag(path, nodeAt(path, depth));
  }
  for (let path = first; path !== 0; path = nextOf(path)) {
    const aim = word(path + Path.Aim);
    if (aim === Aim.Find || aim > Aim.Remove) continue;
    const isNew = aim === Aim.Put && word(path + Path.Likely) === 0;
    if (isNew) loaded ^= touchLeaf(nodeAt(path, depth));
    loaded ^= touchSummary(path, isNew || aim === Aim.Remove);
  }
  for (let path = first; path !== 0; path = nextOf(path)) {
    const aim = word(path + Path.Aim);
    if (aim > Aim.Remove || (aim === Aim.Put && word(path + Path.Likely) === 0))
      guessByOrder(path, nodeAt(path, depth));
  }
  for (let path = first; path !== 0; path = nextOf(path)) {
    loaded ^= touchRecord(word(path + Path.Likely));
    if (word(path + Path.Likely + 1) !== 0) loaded ^= touchRecord(word(path + Path.Likely + 1));
  }
  return loaded;
}

/** Takes a list of paths down together, a level at a time, and fetches the records that they will probably want. */
export function descendAll(first: i32): void {
  const root = word(Header.Root);
  const height = heightOf(root);
  let loaded = 0;
  for (let path = first; path !== 0; path = nextOf(path)) begin(path, root);
  for (let depth = 0; depth < height; depth++) {
    if (depth >= CACHED_LEVELS) loaded ^= touchInners(first, depth);
    loaded ^= descendLevel(first, depth);
  }
  setWord(first + Path.Sink, loaded ^ fetchFromLeaves(first, height));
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
