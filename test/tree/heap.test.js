import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Heap, offsetOf, SEGMENT_BYTES } from '../../dist/src/tree/heap.js';
import { Header } from '../../dist/src/tree/layout.js';
import { Random, SEED } from '../support/random.js';

function makeHeap(...sizes) {
  const heap = new Heap(
    new Int32Array(Header.Words),
    sizes.map((size) => new DataView(new SharedArrayBuffer(size))),
  );
  heap.format();
  return heap;
}

test(`blocks never overlap through allocating, shrinking and freeing (seed ${SEED})`, () => {
  const random = new Random('heap');
  const heap = makeHeap(100_000, 100_000, 100_000);
  const live = [];
  const contents = ({ block, length }) =>
    Buffer.from(heap.viewOf(block).buffer, offsetOf(block) + 4, length - 4);
  let refusals = 0;
  for (let step = 0; step < 60_000; step++) {
    if (live.length === 0 || random.chance(step % 20_000 < 10_000 ? 0.6 : 0.3)) {
      const length = 16 + random.below(random.chance(0.1) ? 9000 : 200);
      const item = { block: heap.allocate(length), length, mark: step & 0xff };
      if (item.block === 0) refusals++;
      else live.push(item) && contents(item).fill(item.mark);
    } else {
      const index = random.below(live.length);
      const item = live[index];
      assert.equal(heap.lengthOf(item.block), item.length);
      assert.ok(contents(item).every((byte) => byte === item.mark));
      if (random.chance(0.2)) {
        item.length = 16 + random.below(item.length - 15);
        heap.shrink(item.block, item.length);
      } else {
        heap.free(live.splice(index, 1)[0].block);
      }
    }
    if (step % 200 === 0) assert.deepEqual(heap.audit(), new Set(live.map(({ block }) => block)));
  }
  assert.ok(refusals > 0, 'the heap was full at times');
  for (const { block } of live) heap.free(block);
  assert.equal(heap.usedBytes, 0);
  assert.notEqual(heap.allocate(90_000), 0);
});

test('freed space is used before untouched space', () => {
  const heap = makeHeap(2 ** 20);
  const blocks = Array.from({ length: 100 }, () => heap.allocate(104));
  const touched = heap.touchedBytes;
  for (const block of blocks.slice(10, 90)) heap.free(block);
  for (let i = 0; i < 4; i++) heap.allocate(2000);
  assert.equal(heap.touchedBytes, touched);
});

test('it addresses more than 4 GiB', () => {
  const heap = makeHeap(...Array(6).fill(SEGMENT_BYTES));
  const blocks = Array.from({ length: 18 }, () => heap.allocate(300 * 2 ** 20));
  assert.deepEqual(heap.audit(), new Set(blocks));
  assert.equal(heap.allocate(300 * 2 ** 20), 0);
  for (const block of blocks) heap.free(block);
  assert.equal(heap.audit().size, 0);
  assert.equal(heap.lengthOf(heap.allocate(800 * 2 ** 20)), 800 * 2 ** 20);
});
