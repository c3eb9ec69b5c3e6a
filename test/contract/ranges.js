import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allPages, keysOf, putAll } from '../support/pages.js';

const hex = (text) => Buffer.from(text, 'hex');

export function ranges(open) {
  test('a prefix ends in the right place, whatever its last bytes', async (t) => {
    const { db } = await open(t);
    await putAll(db, [
      ...['61ff', '61ff00', '62', 'ffff', 'ffff01', 'fffe'].map(hex),
      'pa',
      'p今',
      'p😀',
      'q',
    ]);
    assert.deepEqual(keysOf(await db.range({ prefix: hex('61ff') }), 'hex'), ['61ff', '61ff00']);
    assert.deepEqual(keysOf(await db.range({ prefix: hex('ffff') }), 'hex'), ['ffff', 'ffff01']);
    assert.deepEqual(keysOf(await db.range({ prefix: hex('ffff'), reverse: true }), 'hex'), [
      'ffff01',
      'ffff',
    ]);
    assert.deepEqual(keysOf(await db.range({ prefix: 'p' })), ['pa', 'p今', 'p😀']);
  });

  test('bounds only narrow', async (t) => {
    const { db } = await open(t);
    await putAll(db, ['a', 'b', 'b1']);
    assert.deepEqual(keysOf(await db.range({ prefix: 'b', gte: 'a' })), ['b', 'b1']);
    assert.deepEqual(keysOf(await db.range({ prefix: '', gt: '' })), ['a', 'b', 'b1']);
    for (const reverse of [false, true]) {
      for (const bounds of [{ gte: 'b', lte: 'a' }, { lt: '' }, { lte: '' }, { gt: 'b', lt: 'b' }]) {
        const { entries, cursor } = await db.range({ ...bounds, reverse });
        assert.deepEqual({ entries, cursor }, { entries: [], cursor: null });
      }
    }
  });

  test('reverse starts at the upper bound, whether or not that is a key', async (t) => {
    const { db } = await open(t);
    await putAll(db, [...'aceg']);
    assert.deepEqual(keysOf(await db.range({ reverse: true, lte: 'd' })), [...'ca']);
    assert.deepEqual(keysOf(await db.range({ reverse: true, lte: 'z' })), [...'geca']);
    assert.deepEqual(keysOf(await db.range({ reverse: true })), [...'geca']);
  });

  test('limit defaults to 100, and is never unlimited', async (t) => {
    const { db } = await open(t);
    await putAll(
      db,
      Array.from({ length: 101 }, (_, i) => `k${i}`),
    );
    assert.equal((await db.range()).entries.length, 100);
    assert.equal((await db.range({ limit: 10_000 })).entries.length, 101);
    for (const limit of [0, -1, 1.5, 10_001, 'ten']) {
      await assert.rejects(db.range({ limit }), { code: 'bad_request', message: /limit/ });
    }
  });

  test('every limit pages like a sorted array, with some partitions empty too', async (t) => {
    const { db } = await open(t);
    const keys = [];
    for (const key of '1234567') {
      await db.put(key, 'v');
      keys.push(key);
      for (let limit = 1; limit <= keys.length + 1; limit++) {
        for (const reverse of [false, true]) {
          const ordered = reverse ? keys.toReversed() : keys;
          const expected = Array.from({ length: Math.ceil(keys.length / limit) }, (_, i) =>
            ordered.slice(i * limit, (i + 1) * limit),
          );
          assert.deepEqual(
            (await allPages(db, { limit, reverse })).map((page) => keysOf(page)),
            expected,
          );
        }
      }
    }
  });

  test('a cursor keeps its bounds and direction, over either protocol', async (t) => {
    const { db, other } = await open(t);
    await putAll(db, ['a1', 'a2', 'b1']);
    const { cursor } = await db.range({ prefix: 'a', limit: 1 });
    assert.match(cursor, /^[\w-]+$/);
    for (const page of [
      await other.range({ cursor }),
      await db.range({ cursor, prefix: 'a', reverse: false }),
    ]) {
      assert.deepEqual([keysOf(page), page.cursor], [['a2'], null]);
    }
    await assert.rejects(db.range({ cursor, prefix: 'b' }), { code: 'bad_request', message: /other bounds/ });
    await assert.rejects(db.range({ cursor, reverse: true }), { code: 'bad_request', message: /direction/ });
    for (const bad of ['', 'x', cursor.slice(0, -1), `${cursor}A`, `B${cursor.slice(1)}`]) {
      await assert.rejects(db.range({ cursor: bad }), { code: 'bad_request', message: /cursor/ });
    }
  });

  test('a page stops at 8 MiB, and keysOnly leaves the values out', async (t) => {
    const { db } = await open(t);
    await putAll(db, [...'abc'], Buffer.alloc(3 * 2 ** 20));
    assert.deepEqual(
      (await allPages(db)).map((page) => keysOf(page)),
      [['a', 'b'], ['c']],
    );
    const { entries } = await db.range({ keysOnly: true });
    assert.deepEqual(entries.map(Object.keys), Array(3).fill(['key', 'version']));
  });

  test('offset passes over entries, on the first page only', async (t) => {
    const { db } = await open(t);
    const keys = Array.from({ length: 700 }, (_, i) => `k${String(i).padStart(3, '0')}`);
    await putAll(db, keys);
    for (const offset of [0, 1, 2, 99, 350, 699, 700, 2 ** 53 - 1]) {
      assert.deepEqual(keysOf(await db.range({ offset, limit: 2 })), keys.slice(offset).slice(0, 2));
      assert.deepEqual(
        keysOf(await db.range({ offset, limit: 2, reverse: true })),
        keys.toReversed().slice(offset).slice(0, 2),
      );
    }
    const { cursor } = await db.range({ offset: 5, limit: 1 });
    assert.deepEqual(keysOf(await db.range({ offset: 5, limit: 1, cursor })), ['k006']);
  });

  test('a delimiter rolls keys up into prefixes, which count towards the limit', async (t) => {
    const { db } = await open(t);
    await putAll(db, ['d/a', 'd/b/1', 'd/b/2/x', 'd/c', 'd/d//', 'd/e/1', 'e/1']);
    const show = (page) => [...keysOf(page), ...page.prefixes.map(String)].sort().join(' ');
    assert.deepEqual(show(await db.range({ delimiter: '/' })), 'd/ e/');
    const options = { prefix: 'd/', delimiter: '/', limit: 2 };
    assert.deepEqual((await allPages(db, options)).map(show), ['d/a d/b/', 'd/c d/d/', 'd/e/']);
    assert.deepEqual((await allPages(db, { ...options, reverse: true })).map(show), [
      'd/d/ d/e/',
      'd/b/ d/c',
      'd/a',
    ]);
    await assert.rejects(db.range({ delimiter: '' }), { code: 'bad_request' });
    await assert.rejects(db.range({ delimiter: '/', offset: 1 }), { code: 'bad_request' });
  });

  test('a fingerprint is equal exactly when the range holds the same entries at the same versions', async (t) => {
    const { db, other } = await open(t);
    const fingerprint = async () => (await db.count({ prefix: 'in/' })).fingerprint;
    const seen = [await fingerprint()];
    const expectNew = async () => {
      assert.ok(!seen.includes(await fingerprint()));
      seen.push(await fingerprint());
    };
    await putAll(
      db,
      Array.from({ length: 100 }, (_, i) => `in/${i}`),
    );
    await expectNew();
    await db.put('out', 'v');
    await db.put('in/came and went', 'v');
    await db.delete('in/came and went');
    assert.equal(await fingerprint(), seen.at(-1));
    assert.equal(
      (await other.range({ prefix: 'in/', limit: 1, fingerprint: true })).fingerprint,
      seen.at(-1),
    );
    await db.put('in/5', 'v');
    await expectNew();
    await db.delete('in/7');
    await expectNew();
    await db.txn({
      ops: [
        { op: 'delete', key: 'in/8' },
        { op: 'put', key: 'in/7', value: 'v' },
      ],
    });
    await expectNew();
    await db.deleteRange({ prefix: 'in/' });
    assert.equal(await fingerprint(), seen[0]);
  });

  test('next and prev find the neighbours of any key', async (t) => {
    const { db } = await open(t);
    assert.equal(await db.next(), undefined);
    await putAll(db, ['a', 'b1', 'b3', 'c']);
    const find = async (method, key, options) => (await db[method](key, options))?.key.toString();
    assert.deepEqual([await find('next'), await find('prev')], ['a', 'c']);
    assert.deepEqual([await find('next', 'b1'), await find('prev', 'b1')], ['b3', 'a']);
    assert.deepEqual([await find('next', 'b2'), await find('prev', 'b2')], ['b3', 'b1']);
    assert.deepEqual([await find('next', 'c'), await find('prev', 'a')], [undefined, undefined]);
    assert.deepEqual(
      [await find('next', 'c', { inclusive: true }), await find('prev', 'a', { inclusive: true })],
      ['c', 'a'],
    );
    const prefix = { prefix: 'b' };
    assert.deepEqual([await find('next', null, prefix), await find('prev', null, prefix)], ['b1', 'b3']);
    assert.deepEqual([await find('next', 'b3', prefix), await find('prev', 'z', prefix)], [undefined, 'b3']);
  });
}
