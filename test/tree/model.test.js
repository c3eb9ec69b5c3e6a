import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { BTTree } from 'btkv/tree';
import { Random, SEED } from '../support/random.js';
import { randomBounds, SortedArray } from '../support/sorted-array.js';
import { skipToSegment } from './segments.js';

const EDGE_BYTES = [0x00, 0x00, 0x01, 0x7f, 0x80, 0xff, 0xff];
const KEYS = {
  'short keys of 00 and ff bytes': (random) => random.bytes(random.below(8), EDGE_BYTES),
  'long shared prefixes': (random) =>
    Buffer.from(
      `${'tenant/'.repeat(9)}${random.below(3)}/orders/2026/${'x'.repeat(random.below(3) * 7)}${random.below(400)}`,
    ),
  'keys that are prefixes of each other': (random) =>
    Buffer.concat([Buffer.alloc(random.below(300), 0x61), random.bytes(random.below(2), EDGE_BYTES)]),
  'keys around the longest that a path holds': (random) =>
    Buffer.concat([
      random.bytes(1, EDGE_BYTES),
      Buffer.alloc(250, 0x61),
      random.bytes(random.below(12), EDGE_BYTES),
    ]),
  'random bytes': (random) => random.bytes(1 + random.below(20)),
};

class Pair {
  model = new SortedArray();

  constructor(capacity, random, makeKey) {
    this.tree = BTTree.create({ capacity, maxBytes: 2 ** 32 });
    this.random = random;
    this.makeKey = () => makeKey(random);
  }

  put(key) {
    const value = this.random.bytes(this.random.below(this.random.chance(0.02) ? 2000 : 40));
    this.tree.put(key, value);
    this.model.put({ key, value });
  }

  remove(key) {
    assert.deepEqual(this.tree.remove(key), this.model.remove(key)?.value);
  }

  probe(key) {
    assert.deepEqual(this.tree.get(key), this.model.get(key)?.value);
    assert.deepEqual(this.tree.next(key), this.model.next(key));
    assert.deepEqual(this.tree.prev(key), this.model.prev(key));
  }

  check() {
    const { tree, model, random } = this;
    const shape = tree.check();
    assert.equal(tree.size, model.entries.length);
    assert.deepEqual(tree.next(), model.entries[0]);
    assert.deepEqual(tree.prev(), model.entries.at(-1));
    for (let i = 0; i < 4; i++) {
      const options = {
        ...randomBounds(random, this.makeKey),
        reverse: random.chance(0.5),
        limit: i === 0 ? undefined : 1 + random.below(70),
      };
      assert.deepEqual(tree.scan(options), model.scan(options));
    }
    return shape;
  }
}

for (const capacity of [6, 7, 32]) {
  for (const [keys, makeKey] of Object.entries(KEYS)) {
    describe(`capacity ${capacity}, ${keys}, seed ${SEED}`, () => {
      test('random operations match a sorted array', () => {
        const random = new Random(`${capacity} ${keys}`);
        const pair = new Pair(capacity, random, makeKey);
        for (let step = 0; step < 12_000; step++) {
          const growing = step % 6000 < 3000;
          const present = pair.model.entries.length > 0 && random.chance(growing ? 0.2 : 0.9);
          const key = present ? random.pick(pair.model.entries).key : pair.makeKey();
          if (random.chance(growing ? 0.8 : 0.25)) pair.put(key);
          else pair.remove(key);
          pair.probe(random.chance(0.5) ? key : pair.makeKey());
          if (step % 300 === 0) pair.check();
          if (step === 500 || step === 1000) skipToSegment(pair.tree.handle.memory, step / 500);
        }
      });

      const ORDERS = {
        ascending: (list) => list.toSorted(Buffer.compare),
        descending: (list) => list.toSorted(Buffer.compare).reverse(),
        random: (list, random) => random.shuffle([...list]),
      };
      for (const [name, order] of Object.entries(ORDERS)) {
        test(`it grows in ${name} order and shrinks to empty`, () => {
          const random = new Random(`${capacity} ${keys} ${name}`);
          const pair = new Pair(capacity, random, makeKey);
          const list = Array.from({ length: 2500 }, pair.makeKey);
          const each = (action) => (key, index) => {
            action(key);
            if (index % 250 === 0 || pair.model.entries.length < 20) pair.check();
          };
          order(list, random).forEach(each((key) => pair.put(key)));
          assert.ok(pair.check().height >= (capacity === 32 ? 1 : 3));
          order(list, random).forEach(each((key) => pair.remove(key)));
          assert.deepEqual(pair.check(), { entries: 0, height: 0, leaves: 1, innerNodes: 0 });
        });
      }
    });
  }
}
