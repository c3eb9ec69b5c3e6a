import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Entry, NEVER } from '../../dist/protocol/entry.js';
import { viewOf } from '../../dist/protocol/slice.js';
import { checkTree } from '../../dist/src/tree/checker.js';
import { Cursor } from '../../dist/src/tree/cursor.js';
import { GroupWalk } from '../../dist/src/tree/group-walk.js';
import { Aim, Header, Inner, Leaf, Node } from '../../dist/src/tree/layout.js';
import { deadlineIndex, Tree, versionIndex } from '../../dist/src/tree/tree.js';
import { Writer } from '../../dist/src/tree/writer.js';
import { Random, SEED } from '../support/random.js';
import { skipToSegment } from './segments.js';

/** Writes as a worker does: a group walks down together, then its writes happen one by one. */
function churn(tree, random, groups, afterGroup = () => {}) {
  const writer = new Writer(tree);
  const lanes = Array.from({ length: 16 }, () => ({ cursor: new Cursor(tree), entry: new Entry() }));
  const keys = new Set();
  for (let batch = 1; batch <= groups; batch++) {
    const group = new GroupWalk(tree);
    writer.begin(batch);
    for (const { cursor, entry } of lanes) {
      const key = Buffer.from(`${random.pick(['user/', 'user/x/', 'u'])}${random.below(200)}`);
      entry.key.set(viewOf(key), 0, key.length);
      entry.version = 1 + random.below(1000);
      entry.expiresAt = random.chance(0.3) ? random.below(1000) : NEVER;
      group.add(cursor.aimAt(entry.key, Aim.Put));
    }
    writer.prepare(group);
    for (const { cursor, entry } of lanes) {
      const key = entry.key.borrow().toString();
      if (random.chance(batch % 200 < 100 ? 0.2 : 0.9)) assert.equal(writer.remove(cursor), keys.delete(key));
      else assert.ok(writer.put(cursor, entry) && keys.add(key));
    }
    afterGroup(keys);
  }
}

for (const capacity of [6, 32]) {
  test(`counts, versions and expiries stay exact at capacity ${capacity} (seed ${SEED})`, () => {
    const tree = Tree.create({ maxBytes: 2 ** 32, capacity });
    let groups = 0;
    churn(tree, new Random('summaries'), 600, (keys) => {
      assert.equal(checkTree(tree).entries, keys.size);
      if (++groups % 6 === 0 && groups <= 18) skipToSegment(tree.memory, groups / 6);
    });
  });
}

const DAMAGE = [
  [/wrong count/, ({ words, root }) => words[root + Inner.Counts]++],
  [/wrong highest version/, ({ doubles, root }) => doubles[versionIndex(root, 0)]++],
  [
    /wrong earliest expiry/,
    ({ doubles, root }) => doubles.fill(-1, deadlineIndex(root, 1), deadlineIndex(root, 2)),
  ],
  [/another number of entries/, ({ words }) => words[Header.Count]++],
  [/wrong head/, ({ words }, leaf) => words[leaf + Node.Heads]++],
  [
    /prefix that not all/,
    ({ words }, leaf) => words.fill(50, leaf + Node.PrefixLength, leaf + Node.PrefixLength + 1),
  ],
  [/wrong tag/, ({ words }, leaf) => words[leaf + Leaf.Tags + 7]++],
  [
    /out of order/,
    ({ bytes }, leaf) => bytes.subarray((leaf + Leaf.Order) * 4, (leaf + Leaf.Order) * 4 + 2).reverse(),
  ],
  [/misses a slot/, ({ words }, leaf) => words[leaf + Leaf.Order + 7]++],
  [/has size 1/, ({ words }, leaf) => words.fill(1, leaf + Node.Size, leaf + Node.Size + 1)],
  [
    /reachable twice/,
    ({ words, root }) =>
      words.copyWithin(root + Inner.Children + 1, root + Inner.Children, root + Inner.Children + 1),
  ],
  [/node \d+ has leaked/, ({ words }) => words.fill(0, Header.FreeLeaves, Header.FreeLeaves + 2)],
  [/record \d+ has leaked/, ({ heap }) => heap.allocate(32)],
  [/wrong about who holds it/, (tree, leaf) => tree.records.holdAsSeparator(tree.recordAt(leaf, 0))],
  [/count of used bytes/, ({ words }) => words[Header.Heap + 1]++],
];

for (const [fault, damage] of DAMAGE) {
  test(`the checker reports: ${fault.source}`, () => {
    const tree = Tree.create({ maxBytes: 2 ** 22, capacity: 6 });
    churn(tree, new Random('damage'), 50);
    checkTree(tree);
    const cursor = new Cursor(tree);
    cursor.toEdge(false);
    damage(tree, cursor.leaf);
    assert.throws(() => checkTree(tree), fault);
  });
}
