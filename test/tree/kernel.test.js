import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startKernel } from '../../dist/src/tree/kernel.js';
import { reserveMemory } from '../../dist/src/tree/wasm.js';

test('starting a kernel writes nothing to the memory, where a live tree may be', () => {
  const memory = reserveMemory(2 ** 20);
  const bytes = Buffer.from(memory.buffer).fill(0xa5);
  startKernel(memory, 0, null, null);
  assert.ok(bytes.every((byte) => byte === 0xa5));
});
