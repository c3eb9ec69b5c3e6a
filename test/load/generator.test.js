import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { httpLoop } from '../../dist/load/generator/http.js';
import { ascending, scattered } from '../../dist/load/generator/keys.js';
import { closedLoop, openLoop } from '../../dist/load/generator/loops.js';
import { Repeat } from '../../dist/load/generator/works.js';
import { Dataset } from '../../dist/load/wire/dataset.js';
import { Op } from '../../dist/load/wire/dialect.js';
import { RedisDialect } from '../../dist/load/wire/redis-dialect.js';

const data = new Dataset();
const gets = () => new Repeat(Op.Get, 2 ** 20, ascending(0));
const value = (index) => `$100\r\n${data.valueText(index)}\r\n`;

async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  return server.address().port;
}

/** A mock that calls `answer` for each key that it is sent. */
async function mock(t, answer) {
  const server = createServer((socket) => {
    socket.on('error', () => socket.destroy());
    socket.on('data', (chunk) => {
      for (const [, index] of String(chunk).matchAll(/key:(\d+)/g)) answer(socket, Number(index));
    });
  });
  return { port: await listen(t, server), dialect: new RedisDialect(data, 'strings'), data };
}

test('a scattered order visits every entry once', () => {
  for (const count of [1, 1000, 4097]) {
    assert.equal(new Set(Array.from({ length: count }, scattered(count))).size, count);
  }
});

test('a closed loop counts right replies, and fails on one that is wrong or never comes', async (t) => {
  const run = async (at77) => {
    const endpoint = await mock(t, (socket, index) =>
      index === 77 ? at77(socket) : socket.write(value(index)),
    );
    return closedLoop(endpoint, gets().times(100), { connections: 2, depth: 4 }, 60);
  };
  assert.equal((await run((socket) => socket.write(value(77)))).operations, 100);
  await assert.rejects(
    run((socket) => socket.write(value(78))),
    /wrong reply/,
  );
  await assert.rejects(
    run((socket) => socket.write('-ERR no\r\n')),
    /ERR no/,
  );
  await assert.rejects(
    run((socket) => socket.end()),
    /never answered|ECONNRESET|EPIPE/,
  );
});

test('an open loop sends while no reply comes, and charges a stall to all that were due in it', async (t) => {
  const held = [];
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  const endpoint = await mock(t, (socket, index) => {
    released.then(() => socket.write(value(index)));
    if (held.push(index) === 100) release();
  });
  // At 1,000 a second, the 100th request is due 99 ms after the first. Only then is any answered.
  const { latency, operations } = await openLoop(endpoint, gets().times(100), 1000, () => released);
  assert.equal(operations, 100);
  assert.ok(latency.percentile(50) >= 49 && latency.percentile(100) >= 99);
});

test('HTTP load fails on an error status or a wrong body', async (t) => {
  const dialect = {
    request: (index) => `GET /${index} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n`,
    isRight: (index, body) => body === `/${index}`,
  };
  const run = async (status, suffix, seconds = 60) => {
    const server = createHttpServer(({ url }, response) => response.writeHead(status).end(url + suffix));
    return httpLoop(await listen(t, server), dialect, ascending(0), 2, seconds);
  };
  await run(200, '', 0.1);
  await assert.rejects(run(500, ''), /wrong reply.*500/);
  await assert.rejects(run(200, '0'), /wrong reply/);
});
