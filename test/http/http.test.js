import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { putAll } from '../support/pages.js';
import { pack } from '../support/rpc-driver.js';
import { startServer } from '../support/server.js';

const typed = (type, body) => ({ headers: type ? { 'content-type': type } : {}, body });
const NDJSON = { headers: { accept: 'application/x-ndjson' } };

async function refusalOf(response) {
  const { status, text } = await response;
  const { code, message } = JSON.parse(text).error;
  return `${status} ${code}: ${message}`;
}

test('a value comes back byte for byte, with the type of its kind', async (t) => {
  const { http } = await startServer(t);
  const text = 'text/plain; charset=utf-8';
  for (const [sent, body, received] of [
    ['application/x-www-form-urlencoded', 'A+B=%41', text],
    [undefined, '\ufeffno type', text],
    [undefined, '', text],
    ['not a type', 'x', text],
    ['text/html', '<script></script>', text],
    ['text/plain', Buffer.from([0xff]), 'application/octet-stream'],
    ['application/octet-stream', 'abc', 'application/octet-stream'],
    ['Application/JSON; charset=utf-8', ' {"b": 1.0,\n"a": 9007199254740993} ', 'application/json'],
    ['application/msgpack', Buffer.from('d30000000000000001', 'hex'), 'application/msgpack'],
  ]) {
    assert.equal((await http.send('PUT', '/v1/kv/k', typed(sent, body))).status, 200);
    const response = await http.send('GET', '/v1/kv/k');
    assert.deepEqual([response.body, response.headers['content-type']], [Buffer.from(body), received]);
  }
});

test('64-bit integers cross between the protocols exactly', async (t) => {
  const { http, rpc } = await startServer(t);
  for (const integer of [9007199254740993n, -(2n ** 63n), 2n ** 64n - 1n]) {
    await rpc.put('k', [integer]);
    assert.equal((await http.send('GET', '/v1/kv/k')).text, `[${integer}]`);
    assert.match((await http.send('GET', '/v1/range')).text, new RegExp(`"value":\\[${integer}\\]`));
    await http.send('PUT', '/v1/kv/k', typed('application/json', `${integer}`));
    assert.equal((await rpc.get('k')).value, integer);
  }
});

test('Accept chooses between MessagePack and JSON', async (t) => {
  const { http, rpc } = await startServer(t);
  await rpc.put('socket', [1]);
  await http.send('PUT', '/v1/kv/body', typed('application/msgpack', pack([1])));
  for (const key of ['socket', 'body']) {
    const get = (accept) => http.send('GET', `/v1/kv/${key}`, { headers: { accept } });
    assert.deepEqual((await get('application/msgpack')).body, pack([1]));
    assert.equal((await get('text/html, application/json')).text, '[1]');
    assert.deepEqual((await rpc.get(key)).value, [1]);
  }
});

test('the path is the key, decoded once, and a plus differs between path and query', async (t) => {
  const { http, rpc } = await startServer(t);
  for (const [path, key] of [
    ['/v1/kv/a//b/', 'a//b/'],
    ['/v1/kv/a/../b', 'a/../b'],
    ['/v1/kv/a+b;c', 'a+b;c'],
    ['/v1/kv/%252F%2F', '%2F/'],
    ['/v1/kv/%FF%00', Buffer.from([255, 0])],
    ['/v1/kv?key=c+d%2B', 'c d+'],
    ['/v1/kv?key=..', '..'],
  ]) {
    await http.send('PUT', path, { body: path });
    assert.equal((await rpc.get(key)).value, path);
    assert.equal((await http.send('GET', path)).text, path);
  }
});

test('HEAD and If-None-Match', async (t) => {
  const { http } = await startServer(t);
  await http.put('k', 'value');
  const head = await http.send('HEAD', '/v1/kv/k');
  assert.deepEqual(
    [head.status, head.headers.etag, head.headers['content-length'], head.text],
    [200, '"1"', '5', ''],
  );
  assert.equal((await http.send('HEAD', '/v1/kv/absent')).status, 404);
  assert.equal((await http.send('HEAD', '/v1/range', NDJSON)).status, 200);
  for (const [tag, status] of [
    ['"1"', 304],
    ['"9", W/"1"', 304],
    ['*', 304],
    ['"2"', 200],
  ]) {
    assert.equal((await http.send('GET', '/v1/kv/k', { headers: { 'if-none-match': tag } })).status, status);
  }
});

test('a stream has an entry a line, and heeds bounds, direction and any limit', async (t) => {
  const { http, rpc } = await startServer(t, { workers: 3 });
  await putAll(
    rpc,
    Array.from({ length: 12_000 }, (_, i) => `k${String(i).padStart(5, '0')}`),
    'v'.repeat(100),
  );
  await http.send('PUT', '/v1/kv/z', typed('application/json', '{\r\n"a": 1\n}'));
  const stream = async (query) =>
    (await http.send('GET', `/v1/range?${query}`, NDJSON)).text.split('\n').slice(0, -1).map(JSON.parse);
  assert.deepEqual(await stream('gte=z'), [{ key: 'z', value: { a: 1 }, version: 12_001 }]);
  assert.deepEqual(await stream('gt=z'), []);
  assert.equal((await stream('')).length, 12_001);
  const last = await stream('prefix=k&reverse&limit=11000&keysOnly');
  assert.deepEqual([last.length, last[0].key, last.at(-1).key], [11_000, 'k11999', 'k01000']);
  assert.match(await refusalOf(http.send('GET', '/v1/range?limit=0', NDJSON)), /^400 bad_request: limit/);
});

test('streams that are read slowly, side by side, each get their own entries', async (t) => {
  const { server, rpc } = await startServer(t);
  const names = [...'abcdef'];
  const keysUnder = (name) => Array.from({ length: 800 }, (_, i) => `${name}${`${i}`.padStart(3, '0')}`);
  // More than the kernel's buffers take, so that pages wait in the server.
  for (const name of names) await putAll(rpc, keysUnder(name), name.repeat(10_000));
  const headers = { accept: 'application/x-ndjson' };
  const responses = await Promise.all(
    names.map(async (name) => {
      const request = get({
        host: '127.0.0.1',
        port: server.httpPort,
        path: `/v1/range?prefix=${name}`,
        headers,
      });
      return (await once(request, 'response'))[0];
    }),
  );
  for (const [i, name] of names.entries()) {
    const entries = (await text(responses[i]))
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    assert.deepEqual(
      entries.map(({ key }) => key),
      keysUnder(name),
    );
    assert.ok(entries.every(({ value }) => value === name.repeat(10_000)));
  }
});

test('every refusal is JSON that names its cause', async (t) => {
  const { http } = await startServer(t);
  for (const [request, expected] of [
    [['GET', '/v1/kv/absent'], /^404 not_found/],
    [['GET', '/v2'], /^404 not_found: no such route/],
    [['GET', '/%zz'], /^404 not_found/],
    [['POST', '/v1/kv/k', { body: 'v' }], /^400 unknown_method.*-X PUT/],
    [['GET', '/v1/kv/foo%foo'], /^400 bad_request.*%25/],
    [['GET', '/v1/kv?key=%f'], /^400 bad_request: key has a %/],
    [['GET', '/v1/kv'], /^400 bad_request: the key is missing/],
    [['GET', '/v1/kv/k?key=k'], /^400 bad_request: unknown name "key"/],
    [['GET', '/v1/range?gt=a&gt=b'], /^400 bad_request: "gt" is repeated/],
    [['GET', '/v1/range?__proto__=a'], /^400 bad_request: unknown name "__proto__"/],
    [['GET', '/v1/range?reverse=yes'], /^400 bad_request: reverse must be/],
    [['GET', `/v1/range?gt=${'a'.repeat(4097)}`], /^413 too_large: a bound/],
    [['PUT', '/v1/kv/k', typed('application/json', '{"a":}')], /^400 bad_request: invalid JSON.*byte 5/],
    [['PUT', '/v1/kv/k', typed('application/json', '')], /^400 bad_request: invalid JSON/],
    [['PUT', '/v1/kv/k', typed('application/msgpack', Buffer.from([1, 2]))], /^400 bad_request: more bytes/],
    [
      ['PUT', '/v1/kv/k', typed('application/msgpack', Buffer.from([0x92, 1]))],
      /^400 bad_request.*ends early/,
    ],
    [['PUT', '/v1/kv/k', { headers: { 'content-encoding': 'gzip' }, body: 'v' }], /^400.*Content-Encoding/],
    [
      ['PUT', '/v1/kv/k', { headers: { 'transfer-encoding': 'chunked' }, body: Buffer.alloc(2 ** 23 + 1) }],
      /^413/,
    ],
  ]) {
    assert.match(await refusalOf(http.send(...request)), expected);
  }
  assert.equal((await http.stats()).revision, 0);
});

test('what is not HTTP gets a JSON refusal too', async (t) => {
  const { server } = await startServer(t);
  for (const [text, expected] of [
    ['hello\r\n\r\n', /400 .*"bad_request"/s],
    ['GET /v1/next?key=é HTTP/1.1\r\n\r\n', /400 .*percent-encode/s],
  ]) {
    const socket = connect(server.httpPort, '127.0.0.1');
    socket.write(text);
    assert.match(Buffer.concat(await socket.toArray()).toString(), expected);
  }
});

test('health and statistics', async (t) => {
  const { http, rpc } = await startServer(t, { workers: 3, maxMemory: 2 ** 33 });
  assert.deepEqual(await http.json('GET', '/healthz'), { status: 'alive' });
  assert.deepEqual(await http.json('GET', '/readyz'), { status: 'ready' });
  await putAll(
    rpc,
    Array.from({ length: 3000 }, (_, i) => `k${i}`),
  );
  const stats = await http.stats();
  assert.deepEqual([stats.revision, stats.entries, stats.memory.limitBytes], [3000, 3000, 2 ** 33]);
  assert.deepEqual(
    stats.partitions.map(({ entries }) => entries > 800),
    [true, true, true],
    'sequential keys spread',
  );
  assert.deepEqual((await rpc.stats()).memory, stats.memory);
});
