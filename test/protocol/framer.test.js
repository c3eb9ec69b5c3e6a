import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Framer } from '../../dist/protocol/framer.js';
import { LIMITS } from '../../dist/protocol/limits.js';
import { Slice, viewOf } from '../../dist/protocol/slice.js';
import { Random, SEED } from '../support/random.js';
import { randomMsgpack } from '../support/random-values.js';
import { pack } from '../support/rpc-driver.js';

function feed(framer, bytes, chunkSize) {
  const frames = [];
  const frame = new Slice();
  for (let at = 0; at < bytes.length; ) {
    const size = chunkSize();
    framer.push(Buffer.from(bytes.subarray(at, at + size)));
    at += size;
    for (;;) {
      while (framer.next(frame)) frames.push(frame.copy());
      if (!framer.fault?.canDrop) break;
      framer.dropFrame();
    }
    if (framer.fault) break;
    framer.release();
  }
  return frames;
}

test(`frames of every width come out whole, wherever they are split (seed ${SEED})`, () => {
  const random = new Random('framer');
  const frames = Array.from({ length: 2000 }, () => randomMsgpack(random));
  for (const largest of [1, 3, 50, 5000]) {
    assert.deepEqual(
      feed(new Framer(LIMITS), Buffer.concat(frames), () => 1 + random.below(largest)),
      frames,
    );
  }
});

test('a frame that trickles in is scanned and copied a bounded number of times', (t) => {
  const frame = pack(Array(20_000).fill('abc'));
  const reads = t.mock.method(DataView.prototype, 'getUint8');
  const buffers = t.mock.method(Buffer, 'allocUnsafe');
  const [received] = feed(new Framer(LIMITS), frame, () => 50);
  const allocated = buffers.mock.calls.reduce((sum, call) => sum + call.arguments[0], 0);
  assert.ok(reads.mock.callCount() < frame.length && allocated < 8 * frame.length);
  assert.deepEqual(received, frame);
});

test('a dropped frame is never held', (t) => {
  const framer = new Framer({ requestBytes: 10_000, valueBytes: 100 });
  const bytes = Buffer.concat([pack(1), pack([Buffer.alloc(5000), 'x'.repeat(300), 2]), pack(3)]);
  const buffers = t.mock.method(Buffer, 'allocUnsafe');
  const frames = feed(framer, bytes, () => 7);
  assert.ok(buffers.mock.calls.every((call) => call.arguments[0] < 50));
  assert.deepEqual(frames, [pack(1), pack(3)]);
});

test(`random bytes are framed alike however they are split (seed ${SEED})`, () => {
  const random = new Random('framer fuzz');
  const limits = { requestBytes: 400, valueBytes: 20 };
  for (let i = 0; i < 5000; i++) {
    const bytes = random.bytes(random.below(300));
    const [whole, split] = [new Framer(limits), new Framer(limits)];
    assert.deepEqual(
      feed(split, bytes, () => 1 + random.below(9)),
      feed(whole, bytes, () => bytes.length),
    );
    assert.equal(split.fault?.error.message, whole.fault?.error.message);
  }
});

test(`a lent buffer may be written over after each release, with frames left unread (seed ${SEED})`, () => {
  const random = new Random('lent');
  const sent = Array.from({ length: 600 }, () =>
    pack(Buffer.alloc(random.below(random.pick([50, 40_000])), random.below(256))),
  );
  const bytes = Buffer.concat(sent);
  const shared = Buffer.alloc(60_000);
  const streams = [0, 1].map(() => ({ framer: new Framer(LIMITS), at: 0, frames: [] }));
  const frame = new Slice();
  while (streams.some(({ frames }) => frames.length < sent.length)) {
    const stream = random.pick(streams);
    const length = bytes.copy(shared, 0, stream.at, stream.at + random.below(shared.length));
    stream.at += length;
    stream.framer.lend(shared, viewOf(shared), length);
    while (random.chance(0.9) && stream.framer.next(frame)) stream.frames.push(frame.copy());
    stream.framer.release();
    shared.fill(0xc1);
  }
  for (const { frames } of streams) assert.ok(Buffer.concat(frames).equals(bytes));
});
