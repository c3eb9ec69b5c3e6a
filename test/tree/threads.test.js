import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { Worker } from 'node:worker_threads';
import { BTTree } from 'btkv/tree';
import { Clock, Snapshot } from '../../dist/src/tree/clock.js';
import { Tree } from '../../dist/src/tree/tree.js';

async function race(t, { capacity, validate }) {
  const tree = BTTree.create({ capacity, maxBytes: 2 ** 24 });
  const stop = new Int32Array(new SharedArrayBuffer(4));
  const run = async (role, id) => {
    const workerData = { handle: tree.handle, role, id, validate, stop };
    const worker = new Worker(new URL('racer.js', import.meta.url), { workerData });
    t.after(() => worker.terminate());
    return (await once(worker, 'message'))[0];
  };
  const writing = Promise.all([run('writer', 0), run('writer', 1)]);
  const reading = Promise.all([run('reader'), run('reader')]).finally(() => Atomics.store(stop, 0, 1));
  const [readers, writers] = await Promise.all([reading, writing]);
  assert.equal(tree.check().entries, writers[0].kept + writers[1].kept);
  return readers;
}

for (const capacity of [6, 32]) {
  test(`readers see one moment while two threads write, at capacity ${capacity}`, {
    timeout: 120_000,
  }, async (t) => {
    for (const { fault, retries, fallbacks } of await race(t, { capacity, validate: true })) {
      assert.equal(fault, undefined);
      assert.ok(fallbacks > 0, 'a reader took the lock');
      assert.ok(retries > fallbacks, 'a second try succeeded');
    }
  });
}

test('the same readers see faults when validation is switched off', { timeout: 120_000 }, async (t) => {
  for (const { fault } of await race(t, { capacity: 6, validate: false }))
    assert.match(fault, /torn|mix|order/);
});

for (const start of [2 ** 31 - 2, -2]) {
  test(`stamps are judged rightly as the batch number wraps from ${start}`, () => {
    const clock = Clock.create(start);
    const snapshot = new Snapshot(clock);
    const holds = (stamp) => snapshot.holds({ isTouched: () => snapshot.isLater(stamp) });
    snapshot.open();
    for (let i = 0; i < 4; i++) {
      const batch = clock.begin();
      assert.equal(holds(batch), false);
      assert.equal(holds((start + 1) | 0), false);
      assert.equal(holds(start), true);
      assert.equal(holds((batch + 1) | 0), true, 'a stamp from 2^32 batches ago');
      assert.equal(holds((start + 2 ** 31) | 0), true, 'a stamp from 2^31 batches ago');
      clock.publish(batch);
    }
  });
}

test('a read that garbage makes throw is tried again, at any depth', (t) => {
  const tree = BTTree.create({ capacity: 6 });
  const writer = BTTree.attach(tree.handle);
  const keyOf = (i) => `${i}`.padStart(8, '0');
  for (let i = 0; i < 3000; i++) tree.put(keyOf(i), 'v');
  const { childAt } = Tree.prototype;
  let steps = 0;
  t.mock.method(Tree.prototype, 'childAt', function (inner, index) {
    if (--steps !== 0) return childAt.call(this, inner, index);
    // Splits replace the node that the reader has just read, and leave the root alone.
    for (let i = 0; i < 8; i++) writer.put(`${keyOf(1500)}/${i}`, 'v');
    throw new RangeError('garbage');
  });
  const { height } = tree.check();
  steps = height;
  assert.equal(`${tree.get(keyOf(1500))}`, 'v');
  assert.equal(tree.stats.retries, 1);
});
