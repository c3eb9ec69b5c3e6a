import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

export function expiry(open) {
  test('ttlMs sets a deadline, which incr keeps and a plain put clears', async (t) => {
    const { db, other } = await open(t);
    const before = Date.now();
    await db.put('k', 1, { ttlMs: 2 ** 31 });
    const { expiresAt } = await other.get('k');
    assert.ok(expiresAt >= before + 2 ** 31 && expiresAt <= Date.now() + 2 ** 31);
    await sleep(30);
    await db.incr('k');
    assert.equal((await db.next()).expiresAt, expiresAt);
    const version = await db.put('k', 'kept');
    for (const ttlMs of [0, -1, 2n ** 63n - 1n, 0.5, 3_155_760_000_001]) {
      await assert.rejects(db.put('k', 'new', { ttlMs }), { code: 'bad_request', message: /ttlMs/ });
    }
    assert.deepEqual(await db.get('k'), { key: Buffer.from('k'), value: 'kept', version });
  });

  test('a watched key that nobody reads expires with one event', async (t) => {
    const { db } = await open(t);
    const feed = await db.watch({ prefix: 'k' });
    await db.put('k renewed', 'v', { ttlMs: 60_000 });
    const version = await db.put('k', 'v', { ttlMs: 20 });
    assert.deepEqual((await feed.until(version + 1)).at(-1), {
      revision: version + 1,
      events: [{ type: 'expire', key: Buffer.from('k') }],
    });
    assert.equal(await db.put('k', 'v', { ifVersion: 0 }), version + 2);
    assert.equal((await feed.until(version + 2)).length, 4);
  });
}
