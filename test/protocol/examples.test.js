import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { test } from 'node:test';
import { setImmediate as tick } from 'node:timers/promises';
import { startServer } from '../support/server.js';

const EXAMPLES = JSON.parse(readFileSync(new URL('../../protocol/examples.json', import.meta.url)));
const bytesOf = (hex) => Buffer.from(hex.replaceAll(' ', ''), 'hex');

for (const [how, size] of [
  ['whole', 1000],
  ['a byte at a time', 1],
]) {
  test(`protocol/examples.json is what a new server answers, when sent ${how}`, async (t) => {
    const { server } = await startServer(t);
    const socket = connect({ port: server.rpcPort, host: '127.0.0.1', noDelay: true });
    t.after(() => socket.destroy());
    let received = Buffer.alloc(0);
    socket.on('data', (chunk) => {
      received = Buffer.concat([received, chunk]);
    });
    for (const { about, send, receive } of EXAMPLES) {
      const [request, reply] = [bytesOf(send), bytesOf(receive)];
      received = Buffer.alloc(0);
      for (let at = 0; at < request.length; at += size)
        await tick(socket.write(request.subarray(at, at + size)));
      while (received.length < reply.length)
        await once(socket, 'data', { signal: AbortSignal.timeout(10_000) });
      assert.equal(received.toString('hex'), reply.toString('hex'), about);
    }
  });
}
