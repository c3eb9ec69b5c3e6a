import assert from 'node:assert/strict';
import { test } from 'node:test';
import { replay } from '../support/feed.js';
import { SortedArray } from '../support/sorted-array.js';

const bytes = (text) => Buffer.from(text);

export function watches(open) {
  test("a watch gets its own range's events, a transaction's together", async (t) => {
    const { db, other } = await open(t);
    const feed = await db.watch({ gte: 'b', lt: 'd' });
    await other.put('a', 'outside');
    const { revision } = await other.txn({
      ops: [
        { op: 'put', key: 'b', value: '' },
        { op: 'put', key: 'd', value: 'outside' },
        { op: 'put', key: 'c', value: [1] },
        { op: 'delete', key: 'c' },
      ],
    });
    await other.deleteRange({ gt: 'c\xff', gte: 'd' });
    await other.deleteRange({ gt: 'a', lte: 'b' });
    const entry = (key, value) => ({ type: 'put', entry: { key: bytes(key), value, version: revision } });
    assert.deepEqual(await feed.until(revision + 2), [
      { revision, events: [entry('b', ''), entry('c', [1]), { type: 'delete', key: bytes('c') }] },
      {
        revision: revision + 2,
        events: [{ type: 'deleteRange', range: { gt: bytes('a'), lte: bytes('b') } }],
      },
    ]);
  });

  test('listing and then watching from its revision, under writes, has no gap and no repeat', async (t) => {
    const { db, other } = await open(t);
    let running = true;
    const write = async (name) => {
      for (let i = 0; running; i++)
        await (i % 3 === 2 ? other.delete(`${name}${(i - 1) % 10}`) : other.put(`${name}${i % 10}`, i));
    };
    const writers = [...'abcd'].map(write);
    const followers = [];
    for (let i = 0; i < 10; i++) {
      const page = await db.range({ limit: i % 2 ? 100 : 1000 });
      await db.put('pause', i);
      followers.push([page, await db.watch({ afterRevision: page.revision })]);
    }
    running = false;
    await Promise.all(writers);
    const final = await db.range();
    for (const [{ entries, revision }, feed] of followers) {
      const changes = await feed.until(final.revision);
      assert.deepEqual(
        changes.map((change) => change.revision),
        Array.from({ length: final.revision - revision }, (_, i) => revision + 1 + i),
      );
      assert.deepEqual(replay(changes, Object.assign(new SortedArray(), { entries })).entries, final.entries);
    }
  });

  test('a watch cannot start in the future', async (t) => {
    const { db } = await open(t);
    await assert.rejects(db.watch({ afterRevision: (await db.count()).revision + 1 }), {
      code: 'bad_request',
      message: /ahead/,
    });
  });
}
