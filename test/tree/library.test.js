import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BTTree } from 'btkv/tree';
import { Random } from '../support/random.js';

function fill(tree, makeValue) {
  const keys = [];
  assert.throws(() => {
    for (;;) {
      const key = `key ${(keys.length * 7919) % 100_003}`;
      tree.put(key, makeValue());
      keys.push(key);
    }
  }, /the tree is full/);
  return keys;
}

for (const [what, capacity, valueBytes] of [
  ['records', 32, 200],
  ['nodes', 6, 0],
]) {
  test(`a tree with no room for ${what} refuses puts, and can still remove everything`, () => {
    const tree = BTTree.create({ maxBytes: 2 ** 18, capacity });
    const keys = fill(tree, () => Buffer.alloc(valueBytes));
    assert.equal(tree.check().entries, keys.length);
    for (const key of new Random(what).shuffle(keys)) assert.equal(tree.remove(key).length, valueBytes);
    assert.equal(tree.check().entries, 0);
    assert.equal(fill(tree, () => Buffer.alloc(valueBytes)).length, keys.length);
  });
}

test('a refused overwrite keeps the old value', () => {
  const tree = BTTree.create({ maxBytes: 2 ** 16 });
  tree.put('a', 'old');
  assert.throws(() => tree.put('a', Buffer.alloc(2 ** 16)), RangeError);
  assert.equal(tree.get('a').toString(), 'old');
});

test('space freed by small values serves one large value', () => {
  const tree = BTTree.create({ maxBytes: 2 ** 20 });
  for (const key of fill(tree, () => Buffer.alloc(100))) tree.remove(key);
  tree.put('large', Buffer.alloc(2 ** 20 - 256, 7));
  assert.deepEqual(tree.get('large'), Buffer.alloc(2 ** 20 - 256, 7));
  tree.check();
});

test('values keep every bit, those that read as a NaN too', () => {
  const tree = BTTree.create();
  const random = new Random('nan');
  for (let i = 0; i < 50_000; i++) {
    const value = random.bytes(random.below(70), [0x00, 0x01, 0x7f, 0xf0, 0xf4, 0xf7, 0xf8, 0xff]);
    tree.put('k', value);
    assert.ok(tree.get('k').equals(value));
  }
});

test('results are copies', () => {
  const tree = BTTree.create();
  tree.put('k', 'one');
  const value = tree.get('k');
  tree.put('k', 'two');
  assert.equal(value.toString(), 'one');
});

test('bad arguments are refused by name', () => {
  assert.throws(() => BTTree.create({ capacity: 5 }), /capacity must be a whole number from 6 to 32/);
  assert.throws(() => BTTree.create({ maxBytes: 1 }), /maxBytes/);
  assert.throws(() => BTTree.create({ maxbytes: 1 }), /unknown option "maxbytes"/);
  assert.throws(() => BTTree.attach({}), /not the handle/);
  const tree = BTTree.create();
  assert.throws(() => tree.put(1, 'v'), /key must be/);
  assert.throws(() => tree.put('k', null), /value must be/);
  assert.throws(() => tree.put('\ud800', 'v'), /lone surrogate/);
  assert.throws(() => tree.get(Buffer.alloc(65536)), /length of a key/);
  assert.throws(() => tree.scan({ limit: 0 }), /limit/);
  assert.throws(() => tree.scan({ reverse: 'true' }), /reverse must be true or false/);
  assert.throws(() => tree.scan({ start: 'a' }), /unknown option "start"/);
  assert.equal(tree.size, 0);
});
