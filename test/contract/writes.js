import assert from 'node:assert/strict';
import { test } from 'node:test';
import { putAll } from '../support/pages.js';

const CONFLICT = { code: 'conflict' };

export function writes(open) {
  test('create, delete, create succeeds, and of racing creates exactly one wins', async (t) => {
    const { db, other } = await open(t);
    await db.put('k', 'v', { ifVersion: 0 });
    await assert.rejects(db.put('k', 'w', { ifVersion: 0 }), CONFLICT);
    await db.delete('k');
    const racers = await Promise.allSettled(
      Array.from({ length: 30 }, (_, i) => (i % 2 ? db : other).put('k', `${i}`, { ifVersion: 0 })),
    );
    const winners = racers.flatMap(({ status }, i) => (status === 'fulfilled' ? [`${i}`] : []));
    assert.deepEqual(winners, [(await db.get('k')).value]);
  });

  test('a version from before a delete never matches again', async (t) => {
    const { db } = await open(t);
    const old = await db.put('k', 'v');
    await db.delete('k');
    await assert.rejects(db.delete('k', { ifVersion: old }), CONFLICT);
    const current = await db.put('k', 'v');
    await assert.rejects(db.put('k', 'w', { ifVersion: old }), CONFLICT);
    await assert.rejects(db.delete('k', { ifVersion: old }), CONFLICT);
    assert.equal(await db.delete('k', { ifVersion: current }), true);
  });

  test('incr counts in 64 bits, from nothing, a number or decimal text', async (t) => {
    const { db, other } = await open(t);
    assert.deepEqual([await db.incr('n'), await other.incr('n', -5), (await db.get('n')).value], [1, -4, -4]);
    await db.put('n', '9007199254740992');
    assert.equal(await db.incr('n'), 9007199254740993n);
    assert.equal(await other.incr('n', 2n ** 63n - 1n - 9007199254740993n), 2n ** 63n - 1n);
    await assert.rejects(db.incr('n'), { code: 'wrong_type', message: /overflow/ });
    assert.equal(await db.incr('n', -(2n ** 63n)), -1);
    for (const by of [2n ** 63n, 0.5]) await assert.rejects(db.incr('n', by), { code: 'bad_request' });
    await db.put('n', 2 ** 40);
    assert.equal(await db.incr('n'), 2 ** 40 + 1);
    for (const value of ['', '1.5', ' 1', 'ten', 1.5, null, [1], Buffer.from('1'), '9223372036854775808']) {
      const version = await db.put('n', value);
      await assert.rejects(db.incr('n'), { code: 'wrong_type' });
      assert.equal((await db.get('n')).version, version);
    }
  });

  test('concurrent increments all count', async (t) => {
    const { db, other } = await open(t);
    const sums = await Promise.all(Array.from({ length: 300 }, (_, i) => (i % 2 ? db : other).incr('n')));
    assert.deepEqual(
      sums.sort((a, b) => a - b),
      Array.from({ length: 300 }, (_, i) => i + 1),
    );
  });

  test('deleteRange needs a real bound or all, and takes one revision', async (t) => {
    const { db } = await open(t);
    await putAll(db, ['a', 'b1', 'b2', 'c']);
    for (const bounds of [{}, { prefix: '' }, { gte: '', lt: '' }, { all: false }]) {
      await assert.rejects(db.deleteRange(bounds), { code: 'bad_request', message: /all/ });
    }
    const { revision } = await db.count();
    assert.deepEqual(
      [await db.deleteRange({ prefix: 'b' }), await db.deleteRange({ gt: 'c', lt: 'a' })],
      [2, 0],
    );
    assert.equal((await db.count()).revision, revision + 1);
    assert.equal(await db.deleteRange({ all: true }), 2);
    assert.equal((await db.count()).count, 0);
  });

  test('getMany answers in the order asked, within its limits', async (t) => {
    const { db } = await open(t);
    await db.put('a', Buffer.alloc(2 ** 23));
    assert.deepEqual(
      (await db.getMany(['b', 'a', 'a'])).map((entry) => entry?.value.length),
      [undefined, 2 ** 23, 2 ** 23],
    );
    assert.equal((await db.getMany(Array(10_000).fill('b'))).length, 10_000);
    await assert.rejects(db.getMany(Array(10_001).fill('b')), { code: 'too_large', message: /10000/ });
    await assert.rejects(db.getMany(Array(10_000).fill('a')), { code: 'too_large', message: /reply/ });
    await assert.rejects(db.getMany(['']), { code: 'bad_request' });
  });

  test('a value can be stored as a named kind', async (t) => {
    const { db, other } = await open(t);
    await db.put('k', '{"a": 1}', { kind: 'json' });
    assert.deepEqual((await other.get('k')).value, { a: 1 });
    await assert.rejects(db.put('k', '{', { kind: 'json' }), { code: 'bad_request', message: /JSON/ });
    await assert.rejects(db.put('k', '', { kind: 'xml' }), { code: 'bad_request', message: /kind/ });
  });
}
