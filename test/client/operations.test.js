import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BtkvError, Extension, keyToBytes, keyToTuple } from 'btkv/client';
import { Random } from '../support/random.js';
import { collect, connectFor, outcomes, startClient } from './fixtures.js';

const keysOf = (entries) => entries.map(({ key }) => key);
const hex = (text) => Buffer.from(text, 'hex');

test('single keys', async (t) => {
  const { db } = await startClient(t);
  assert.equal(await db.ping(), 'pong');
  assert.equal(db.server.limits.keyBytes, 4096);
  assert.equal(await db.get('a'), undefined);
  assert.equal(await db.put('a', 'one', { ifVersion: 0 }), 1);
  assert.deepEqual(await db.get('a'), { key: 'a', value: 'one', version: 1 });
  await assert.rejects(
    db.put('a', 'two', { ifVersion: 0 }),
    (e) => e instanceof BtkvError && e.code === 'conflict',
  );
  await assert.rejects(db.delete('a', { ifVersion: 7 }), { code: 'conflict' });
  const expiresAt = Date.now() + 2 ** 33;
  await db.put('b', null, { expiresAt });
  assert.deepEqual(await db.getMany(['b', 'c']), [
    { key: 'b', value: null, version: 2, expiresAt },
    undefined,
  ]);
  assert.deepEqual(
    keysOf([await db.next(), await db.next('a'), await db.prev(), await db.prev('b', { inclusive: true })]),
    ['a', 'b', 'b', 'b'],
  );
  assert.equal(await db.next('a', { prefix: 'a' }), undefined);
  assert.deepEqual(await outcomes([db.incr('a'), db.delete('a'), db.delete('a')]), [
    'wrong_type',
    true,
    false,
  ]);
  assert.deepEqual(await outcomes([db.incr('n', 2 ** 53 - 1), db.incr('n'), db.incr('n', -1n)]), [
    2 ** 53 - 1,
    2n ** 53n,
    2 ** 53 - 1,
  ]);
  assert.equal(typeof (await db.stats()), 'object');
});

test('ranges, scans and counts', async (t) => {
  const { db } = await startClient(t);
  const keys = ['a/1', 'a/2', 'b', 'c/1', 'c/2'];
  await Promise.all(keys.map((key) => db.put(key, key)));
  const page = await db.range({ limit: 2, reverse: true, fingerprint: true });
  assert.deepEqual(keysOf(page.entries), ['c/2', 'c/1']);
  assert.deepEqual(await db.count(), { count: 5, fingerprint: page.fingerprint, revision: 5 });
  assert.deepEqual(keysOf((await db.range({ cursor: page.cursor })).entries), ['b', 'a/2', 'a/1']);
  assert.deepEqual((await db.range({ delimiter: '/' })).prefixes, ['a/', 'c/']);
  assert.deepEqual(keysOf(await collect(db.scan({ pageSize: 2 }))), keys);
  assert.deepEqual(keysOf(await collect(db.scan({ pageSize: 2, offset: 1, limit: 3 }))), keys.slice(1, 4));
  assert.deepEqual(await collect(db.scan({ prefix: 'b', keysOnly: true })), [
    { key: 'b', value: null, version: 3 },
  ]);
  assert.deepEqual(
    await outcomes([
      db.deleteRange({ prefix: [] }),
      db.deleteRange({ gt: 'b' }),
      db.deleteRange({ all: true }),
    ]),
    ['bad_request', 2, 3],
  );
});

test('txn gives each op its result, and names the check that failed', async (t) => {
  const { db } = await startClient(t);
  const ops = [
    { op: 'get', key: ['k'] },
    { op: 'put', key: ['k'], value: [1] },
    { op: 'get', key: ['k'] },
    { op: 'incr', key: 'n', by: 2n ** 60n },
    { op: 'delete', key: 'none' },
    { op: 'deleteRange', range: { prefix: ['k'] } },
  ];
  const results = [undefined, 1, { key: '\x02k\0', value: [1], version: 1 }, 2n ** 60n, false, 1];
  assert.deepEqual(await db.txn({ ops }), { revision: 1, results });
  const checks = [
    { key: 'n', version: 1 },
    { key: 'n', version: 0 },
  ];
  await assert.rejects(db.txn({ checks }), { code: 'conflict', check: 1 });
});

test('values come back as they went in', async (t) => {
  const { db, rpc } = await startClient(t);
  const bom = `\ufeff${'é'.repeat(300)}`;
  const values = [
    ...[
      '',
      '\ufeff',
      bom,
      '\ufffd',
      '😀\0',
      'x'.repeat(8 * 2 ** 20),
      Buffer.alloc(0),
      hex('ff00'),
      null,
      true,
    ],
    ...[
      0,
      -0,
      -1,
      -33,
      0.1,
      2 ** 32,
      -(2 ** 53) + 1,
      2 ** 53,
      1e300,
      Number.NaN,
      2n ** 53n,
      2n ** 64n - 1n,
      -(2n ** 63n),
    ],
    ...[
      [],
      {},
      { [bom]: [bom, { bytes: hex('00') }] },
      JSON.parse('{"__proto__": {"a": 1}}'),
      new Map([[1, 'a']]),
    ],
    ...[
      new Date(-1),
      new Date(8.64e15),
      new Extension(5, hex('01')),
      new Extension(-1, hex('0000000400000001')),
    ],
    Array.from({ length: 70_000 }, (_, i) => i),
  ];
  for (const [index, value] of values.entries()) {
    await db.put('k', value);
    assert.deepEqual((await db.get('k')).value, value, `value ${index}`);
  }
  await db.put('k', {
    small: 5n,
    gone: undefined,
    holes: [undefined],
    view: new Uint8Array([1, 2, 3]).subarray(1),
  });
  assert.deepEqual((await db.get('k')).value, { small: 5, holes: [null], view: hex('0203') });
  const dates = [new Date(1000), new Date(1001)];
  await rpc.put('k', dates);
  assert.deepEqual((await db.get('k')).value, dates);
  await db.put('k', hex('91a1ff'), { kind: 'msgpack' });
  assert.deepEqual((await db.get('k')).value, [hex('ff')]);
});

test('a call keeps what it was given, whatever happens to it afterwards', async (t) => {
  const { db } = await startClient(t);
  const bytes = Buffer.from('a');
  const put = db.put(bytes, bytes);
  bytes.write('b');
  await put;
  assert.deepEqual((await db.get('a')).value, Buffer.from('a'));
});

test('raw entries copy every kind and expiry exactly', async (t) => {
  const [{ db: from }, { db: to }] = await Promise.all([startClient(t), startClient(t)]);
  const stored = {
    bytes: 'ff',
    text: 'efbbbf41',
    json: '20312e30',
    msgpack: 'cd0001',
    'msgpack-body': 'a161',
  };
  for (const [kind, bytes] of Object.entries(stored)) await from.put(kind, hex(bytes), { kind, ttlMs: 1e6 });
  const entries = await collect(from.scan({ raw: true }));
  assert.deepEqual(
    Object.fromEntries(entries.map(({ kind, value }) => [kind, value.toString('hex')])),
    stored,
  );
  for (const { key, value, kind, expiresAt } of entries) await to.put(key, value, { kind, expiresAt });
  const unversioned = (list) => list.map((entry) => ({ ...entry, version: 0 }));
  assert.deepEqual(unversioned((await to.range({ raw: true })).entries), unversioned(entries));
});

test('keys are text where they can be, or always bytes', async (t) => {
  const { db, url } = await startClient(t);
  const keys = ['Z', '\ufeffa', 'Ｚ', '𝙕', hex('ff')];
  await Promise.all(keys.map((key) => db.put(key, 1)));
  assert.deepEqual(keysOf(await collect(db.scan())), keys);
  const bytes = await connectFor(t, url, { keys: 'bytes' });
  assert.deepEqual(keysOf(await collect(bytes.scan())), keys.map(keyToBytes));
});

test('tuples sort by element, and a tuple prefix matches whole elements', async (t) => {
  const { db } = await startClient(t);
  const within = [
    [],
    [null],
    [hex('00')],
    ['\ufeffx'],
    [[1, null]],
    [-(2n ** 70n)],
    [-1],
    [2],
    [10],
    [2n ** 53n],
    [0.5],
    [true],
  ].map((rest) => ['a', ...rest]);
  const tuples = [[''], ...within, ['a\0b'], ['ab']];
  await Promise.all(new Random('tuples').shuffle([...tuples]).map((key) => db.put(key, 1)));
  const scan = async (options) => keysOf(await collect(db.scan(options))).map(keyToTuple);
  assert.equal(keyToBytes(['a', 1]).toString('hex'), '0261001501');
  assert.deepEqual(await scan(), tuples);
  assert.deepEqual(await scan({ prefix: ['a'], lt: ['z'], pageSize: 5 }), within);
  assert.deepEqual(await scan({ prefix: ['a'], gte: ['a', 0], lt: ['a', 10] }), [['a', 2]]);
  assert.deepEqual(keyToTuple((await db.prev(null, { prefix: ['a'] })).key), ['a', true]);
  assert.deepEqual(keyToTuple((await db.next(['a', 2], { prefix: ['a'], inclusive: true })).key), ['a', 2]);
  assert.equal(await db.next(['a', true], { prefix: ['a'] }), undefined);
  assert.equal(await db.deleteRange({ prefix: ['a'] }), within.length);
  for (const key of ['plain', '\x02cut']) assert.throws(() => keyToTuple(key), /not a tuple/);
});

test('bad input is rejected with its cause, and harms no other call', async (t) => {
  const { db } = await startClient(t);
  const cycle = [];
  cycle.push(cycle);
  const large = Buffer.alloc(8 * 2 ** 20);
  const cases = [
    [db.get(7), /key must be a string.*not a number/],
    [db.get(''), /key/],
    [db.get('\ud800'), /lone surrogate/],
    [db.get([{}]), /tuple cannot hold an Object/],
    [db.get('k', { timeoutMs: 0 }), /timeoutMs must be/],
    [db.get('k', { signal: new AbortController() }), /signal must be an AbortSignal/],
    [db.get('k', { timeout: 5 }), /unknown name "timeout"/],
    [db.getMany('k'), /keys must be an array/],
    [db.put('k', undefined), /undefined cannot be stored/],
    [db.put('k', { a: new Set() }), /a Set cannot be stored/],
    [db.put('k', 2n ** 64n), /64 bits/],
    [db.put('k', cycle), /nesting/],
    [db.put('k', 1, { ttl: 5 }), /unknown name "ttl"/],
    [db.put('k', Buffer.alloc(large.length + 1)), /a value is over the limit/],
    [db.txn({ ops: Array(5).fill({ op: 'put', key: 'k', value: large }) }), /a request is over the limit/],
    [db.txn({ ops: [{ op: 'get' }] }), /needs a key or a range/],
    [db.range('a'), /must be an object, not a string/],
    [db.scan({ limit: 0 }).next(), /limit must be/],
    [db.scan({ delimiter: '/' }).next(), /use range/],
    [db.watch({ prefx: 'a' }).next(), /unknown name "prefx"/],
    [db.live({ limit: 1 }), /limit/],
  ];
  const good = db.put('k', 1);
  await Promise.all(cases.map(([call, message]) => assert.rejects(call, { name: 'BtkvError', message })));
  assert.equal(await good, 1);
});

test('pipelined calls take effect in the order made', async (t) => {
  const { db } = await startClient(t, { workers: 2 });
  const random = new Random('pipeline');
  const model = new Map();
  const expected = [];
  const calls = Array.from({ length: 20_000 }, (_, i) => {
    const key = `k${random.below(20)}`;
    if (random.chance(0.5)) model.set(key, i);
    expected.push(model.get(key));
    return model.get(key) === i ? db.put(key, i).then(() => i) : db.get(key).then((entry) => entry?.value);
  });
  assert.deepEqual(await Promise.all(calls), expected);
});
