import assert from 'node:assert/strict';
import { test } from 'node:test';
import { keysOf, putAll } from '../support/pages.js';

export function keysAndValues(open) {
  test('put, get and delete, with a revision for each change', async (t) => {
    const { db } = await open(t);
    const { revision } = await db.range();
    assert.equal(await db.get('k'), undefined);
    assert.equal(await db.put('k', 'one'), revision + 1);
    assert.equal(await db.put('k', 'one'), revision + 2);
    assert.deepEqual(await db.get('k'), { key: Buffer.from('k'), value: 'one', version: revision + 2 });
    assert.equal(await db.delete('k'), true);
    assert.equal(await db.delete('k'), false);
    assert.equal(await db.get('k'), undefined);
    assert.equal(await db.put('k', 'two'), revision + 4, 'a delete of nothing takes no revision');
  });

  test('every kind of value comes back over both protocols', async (t) => {
    const { db, other } = await open(t);
    const values = [
      '',
      Buffer.alloc(0),
      null,
      'A+B',
      `\ufeff${'é"\\\n\0'.repeat(99)}`,
      Buffer.from([0, 255, 10]),
    ];
    values.push(0, -1.5, -70_000, false, [], {}, { a: [1, { b: null }], 'é\n': 'x' }, Array(40).fill('y'));
    for (const value of values) {
      const entry = { key: Buffer.from('k'), value, version: await db.put('k', value) };
      for (const reader of [db, other]) {
        assert.deepEqual(await reader.get('k'), entry);
        assert.deepEqual(await reader.next(), entry);
        assert.deepEqual((await reader.range()).entries, [entry]);
      }
    }
  });

  test('text keys sort by their UTF-8 bytes', async (t) => {
    const { db } = await open(t);
    await putAll(db, ['\u{1D655}', 'Z', '\uFF3A']);
    assert.deepEqual(keysOf(await db.range()), ['Z', '\uFF3A', '\u{1D655}']);
  });

  test('keys that look like paths, escapes or nothing at all are distinct, and each can be deleted', async (t) => {
    const { db, other } = await open(t);
    const texts = [
      'a/b',
      'a//b',
      '/a',
      'a/',
      'a:b',
      'foo%foo',
      '%2F',
      '.',
      '..',
      'a/../b',
      'a b',
      'a+b',
      '?#&=',
    ];
    const keys = [...texts, '__proto__', `\ufeff${'x'.repeat(200)}`, [0], [0, 0], [0xff, 0], [0xc3]].map(
      (key) => Buffer.from(key),
    );
    for (const key of keys) await db.put(key, key);
    const { entries } = await other.range();
    assert.deepEqual(
      entries.map(({ key }) => key),
      keys.toSorted(Buffer.compare),
    );
    for (const { key } of entries) {
      assert.deepEqual((await other.get(key)).value, key);
      assert.equal(await other.delete(key), true);
    }
    assert.deepEqual((await db.range()).entries, []);
  });

  test('the longest key and value are taken, and one byte more is refused by its limit', async (t) => {
    const { db } = await open(t);
    const key = Buffer.alloc(4096, 0xfe);
    const value = Buffer.alloc(8 * 2 ** 20, 'value');
    const version = await db.put(key, value);
    await assert.rejects(db.put(key, Buffer.alloc(value.length + 1)), {
      code: 'too_large',
      message: /8388608/,
    });
    await assert.rejects(db.put(Buffer.alloc(4097), 'v'), { code: 'too_large', message: /key.*4096/ });
    await assert.rejects(db.get(Buffer.alloc(4097)), { code: 'too_large' });
    await assert.rejects(db.put('', 'v'), { code: 'bad_request', message: /at least 1 byte/ });
    const page = await db.range({
      gt: key.subarray(1),
      gte: key,
      lt: Buffer.alloc(4096, 0xff),
      lte: key,
      prefix: key,
    });
    assert.ok(page.entries[0].value.equals(value));
    assert.equal(page.revision, version);
  });

  test('values nest 256 levels and no more', async (t) => {
    const { db, other } = await open(t);
    const nested = (levels) => (levels === 0 ? 1 : [nested(levels - 1)]);
    await db.put('k', nested(256));
    await assert.rejects(db.put('k', nested(257)), { code: 'too_large', message: /256 levels/ });
    assert.deepEqual((await other.get('k')).value, nested(256));
  });

  test('an unknown option is refused by name, and changes nothing', async (t) => {
    const { db } = await open(t);
    const version = await db.put('k', 'v');
    const refused = { code: 'bad_request', message: /"colour"/ };
    await assert.rejects(db.put('k', 'w', { colour: 1 }), refused);
    await assert.rejects(db.delete('k', { colour: 1 }), refused);
    await assert.rejects(db.next('k', { colour: 1 }), refused);
    await assert.rejects(db.range({ colour: 1 }), refused);
    assert.equal((await db.range()).revision, version);
  });
}
