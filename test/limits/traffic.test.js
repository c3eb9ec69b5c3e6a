import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolder } from '../support/folders.js';
import { spawnServer } from '../support/process.js';
import { pack } from '../support/rpc-driver.js';
import { startServer } from '../support/server.js';
import { unlessCommand } from '../support/system.js';

const MIB = 2 ** 20;

function rawSocket(t, port, text) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  t.after(() => socket.destroy());
  socket.write(text);
  return socket;
}

const textOf = async (socket) => Buffer.concat(await socket.toArray()).toString();

async function until(condition) {
  for (let tries = 0; !(await condition()); tries++) assert.ok(tries < 2000, await sleep(10));
}

test('a connection past --max-connections is told so, and a freed place is used', async (t) => {
  const { rpc, http, connect: open, server } = await startServer(t, { maxConnections: 2 });
  await rpc.call('ping');
  await http.stats();
  assert.match((await open().stray())[2].message, /2 connections that --max-connections allows/);
  await assert.rejects(open('http').put('k', 'v'), { code: 'unavailable', status: 503 });
  http.close();
  await until(() => server.service.traffic.connections === 1);
  assert.equal(await open().get('k'), undefined);
});

test('a half-sent request times out, however it trickles, and an idle connection does not', async (t) => {
  const { rpc, connect: open, server } = await startServer(t, { requestTimeout: 1 });
  const slow = open();
  slow.socket.write(pack([0, 1, 'put', ['k', 'v'.repeat(5000)]]).subarray(0, 20));
  const trickle = setInterval(() => slow.socket.write('v'), 100);
  t.after(() => clearInterval(trickle));
  const starts = [
    '',
    'GET /healthz HTT',
    'PUT /v1/kv/k HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\nhalf',
  ];
  const answers = await Promise.all(starts.map((text) => textOf(rawSocket(t, server.httpPort, text))));
  for (const answer of answers) assert.match(answer, /--request-timeout/);
  assert.match((await slow.stray())[2].message, /--request-timeout/);
  await slow.closed;
  assert.equal(await rpc.get('k'), undefined);
});

test('a body that declares too much is refused before the client sends it', async (t) => {
  const { server } = await startServer(t);
  const head = (length) =>
    `PUT /v1/kv/k HTTP/1.1\r\nhost: localhost\r\nexpect: 100-continue\r\ncontent-length: ${length}\r\n\r\n`;
  assert.match(`${await once(rawSocket(t, server.httpPort, head(9 * MIB)), 'data')}`, /^HTTP\/1.1 413/);
  assert.match(`${await once(rawSocket(t, server.httpPort, head(MIB)), 'data')}`, /^HTTP\/1.1 100/);
});

test('unfinished requests are bounded in total, small ones go on, and stalled ones give way', async (t) => {
  const { rpc, http, connect: open, server } = await startServer(t, { maxBuffers: 4 * MIB });
  const { traffic } = server.service;
  const value = Buffer.alloc(3 * MIB);
  const stalled = Array.from({ length: 5 }, () => open());
  for (const { socket } of stalled) socket.write(pack([0, 7, 'put', ['k', value]]).subarray(0, -1));
  await until(() => stalled.filter(({ strays }) => strays[0]?.[2].code === 'unavailable').length >= 4);
  assert.ok(traffic.heldBytes <= 4 * MIB);
  assert.equal(await rpc.put('small', 'v'), 1);
  for (const db of [rpc, http]) {
    await until(() => db.put('k', value).catch((error) => assert.equal(error.code, 'unavailable')));
  }
  await until(() => traffic.heldBytes === 0);
});

test('unread replies are bounded in total, on both protocols, and others are unaffected', async (t) => {
  const { rpc, http, server } = await startServer(t, { maxBuffers: 24 * MIB });
  const { traffic } = server.service;
  await rpc.put('large', Buffer.alloc(8 * MIB));
  for (let i = 0; i < 8; i++) {
    rawSocket(
      t,
      server.rpcPort,
      Buffer.concat(Array(100).fill(pack([0, 1, 'get', ['large']]))).subarray(0, 16 * 5),
    );
    rawSocket(t, server.httpPort, 'GET /v1/kv/large HTTP/1.1\r\nhost: localhost\r\n\r\n'.repeat(5));
  }
  await until(() => traffic.heldBytes > 16 * MIB);
  for (let i = 0; i < 20; i++) {
    assert.equal(await (i % 2 ? rpc : http).put('small', 'v'), i + 2);
    assert.ok(traffic.heldBytes <= 25 * MIB);
  }
  await until(() => rpc.get('large').catch((error) => assert.equal(error.code, 'unavailable')));
});

test('pipelined HTTP requests run in order, one response at a time', async (t) => {
  const { rpc, server } = await startServer(t);
  await rpc.put('large', Buffer.alloc(8 * MIB));
  const get = (key, more = '') => `GET /v1/kv/${key} HTTP/1.1\r\nhost: localhost\r\n${more}\r\n`;
  const put = 'PUT /v1/kv/k HTTP/1.1\r\nhost: localhost\r\ncontent-length: 4\r\n\r\nlast';
  const socket = rawSocket(
    t,
    server.httpPort,
    get('large').repeat(10) + put + get('k', 'connection: close\r\n'),
  );
  await sleep(300);
  assert.ok(server.service.traffic.heldBytes < 9 * MIB);
  assert.ok((await textOf(socket)).endsWith('\r\n\r\nlast'));
});

test('an HTTP request that is refused as malformed or slow changes nothing, and one before it is answered', async (t) => {
  const { rpc, server } = await startServer(t, { requestTimeout: 1 });
  const put = (key, body) =>
    `PUT /v1/kv/${key} HTTP/1.1\r\nhost: localhost\r\ncontent-length: 4\r\n\r\n${body}`;
  assert.match(
    await textOf(rawSocket(t, server.httpPort, `${put('whole', 'four')}nonsense`)),
    /200 OK.*400 Bad/s,
  );
  const slow = connect({ port: server.httpPort, host: '127.0.0.1', allowHalfOpen: true }).on(
    'error',
    () => {},
  );
  slow.write(put('slow', 'fo'));
  await once(slow, 'data');
  await once(slow.end('ur').resume(), 'close');
  assert.deepEqual(
    (await rpc.range()).entries.map(({ key }) => `${key}`),
    ['whole'],
  );
});

test('replies that wait for a write, and pipelined HTTP heads, count as buffers', async (t) => {
  const { rpc, connect: open, server } = await startServer(t, { maxBuffers: 8 * MIB });
  const { traffic } = server.service;
  await rpc.put('large', Buffer.alloc(7 * MIB));
  const request = pack([
    0,
    1,
    'txn',
    [
      {
        ops: [
          { op: 'incr', key: 'n' },
          { op: 'get', key: 'large' },
        ],
      },
    ],
  ]);
  for (let i = 0; i < 10; i++) open().socket.pause().write(request);
  await until(() => traffic.heldBytes > 0);
  await sleep(200);
  assert.ok(traffic.heldBytes < 16 * MIB);
  const head = `GET /v1/watch HTTP/1.1\r\nhost: localhost\r\nx: ${'x'.repeat(50_000)}\r\n\r\n`;
  await new Promise((resolve) =>
    rawSocket(t, server.httpPort, head.repeat(100)).resume().on('close', resolve),
  );
});

test('connections leave file descriptors for the log', {
  skip: unlessCommand('prlimit', 'util-linux'),
}, async (t) => {
  const wrapper = ['prlimit', '--nofile=200'];
  const { rpc, rpcPort } = await spawnServer(t, ['--data-dir', temporaryFolder()], { wrapper }).ready();
  await rpc.call('ping');
  await Promise.all(Array.from({ length: 300 }, () => once(rawSocket(t, rpcPort, ''), 'connect')));
  for (let i = 1; i <= 20; i++) assert.equal(await rpc.put('k', Buffer.alloc(MIB)), i);
});
