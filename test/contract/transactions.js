import assert from 'node:assert/strict';
import { test } from 'node:test';
import { putAll } from '../support/pages.js';
import { Random, SEED } from '../support/random.js';

const put = (key, value) => ({ op: 'put', key, value });

export function transactions(open) {
  test('ops see those before them, and share one revision', async (t) => {
    const { db } = await open(t);
    const revision = (await db.put('old', 'v')) + 1;
    const ops = [
      put('a', null),
      { op: 'get', key: 'a' },
      { op: 'incr', key: 'n', by: 2 },
      { op: 'incr', key: 'n' },
    ];
    ops.push(
      { op: 'deleteRange', range: { gte: 'n' } },
      { op: 'get', key: 'old' },
      { op: 'delete', key: 'n' },
    );
    const entry = { key: Buffer.from('a'), value: null, version: revision };
    assert.deepEqual(await db.txn({ ops }), {
      revision,
      results: [revision, entry, 2, 3, 2, undefined, false],
    });
    assert.deepEqual(await db.txn({}), { revision, results: [] });
    assert.deepEqual((await db.range()).entries, [entry]);
  });

  test('a failed check or op is named, and nothing happens', async (t) => {
    const { db } = await open(t);
    const version = await db.put('k', 'text');
    const first = put('a', 'v');
    for (const [txn, refusal] of [
      [
        {
          checks: [
            { key: 'k', version },
            { key: 'k', version: 0 },
          ],
          ops: [first],
        },
        { code: 'conflict', check: 1 },
      ],
      [
        { checks: [{ range: {}, fingerprint: 'other' }], ops: [first] },
        { code: 'conflict', check: 0 },
      ],
      [{ ops: [first, { op: 'incr', key: 'k' }] }, { code: 'wrong_type', message: /ops\[1\]/ }],
      [
        { ops: [first, { op: 'put', key: 'k' }] },
        { code: 'bad_request', message: /ops\[1\]: the value is missing/ },
      ],
      [{ ops: [first, { op: 'get', key: 'k', ttlMs: 5 }] }, { code: 'bad_request', message: /"ttlMs"/ }],
      [
        { ops: [first, { op: 'get', key: 'k', colour: 5 }] },
        { code: 'bad_request', message: /"colour" in ops\[1\]/ },
      ],
      [{ ops: [first, { op: 'deleteRange', range: {} }] }, { code: 'bad_request' }],
      [{ ops: [first, { op: 'swap' }] }, { code: 'bad_request', message: /op must be/ }],
      [
        { checks: [{ key: 'k' }], ops: [first] },
        { code: 'bad_request', message: /a check is/ },
      ],
      [
        { checks: [{ key: 'k', version }], ops: Array(10_000).fill(first) },
        { code: 'too_large', message: /10000/ },
      ],
    ]) {
      await assert.rejects(db.txn(txn), refusal);
    }
    assert.deepEqual([await db.get('a'), (await db.count()).revision], [undefined, version]);
    assert.equal((await db.txn({ ops: Array(10_000).fill(first) })).revision, version + 1);
  });

  test('a range check stops phantoms: racing to fill five seats fills five', async (t) => {
    const { db, other } = await open(t);
    const range = { prefix: 'seat/' };
    const book = async (client, name) => {
      for (;;) {
        const { count, fingerprint } = await client.count(range);
        if (count >= 5) return;
        const outcome = await client
          .txn({ checks: [{ range, fingerprint }], ops: [put(`seat/${name}`, 'v')] })
          .catch(({ code }) => code);
        if (outcome !== 'conflict') return;
      }
    };
    await Promise.all(Array.from({ length: 20 }, (_, i) => book(i % 2 ? db : other, i)));
    assert.equal((await db.count(range)).count, 5);
  });

  test(`every read during transfers between accounts sums to the same total (seed ${SEED})`, async (t) => {
    const { db, other } = await open(t);
    const random = new Random('transfers');
    const accounts = Array.from({ length: 40 }, (_, i) => `account/${i}`);
    await putAll(db, accounts, 100);
    let running = 6;
    const transfer = async () => {
      for (let i = 0; i < 100; i++) {
        const by = random.below(50);
        await db.txn({
          ops: [by, -by].map((amount) => ({ op: 'incr', key: random.pick(accounts), by: amount || 0 })),
        });
      }
      running--;
    };
    const audit = async (read) => {
      while (running > 0)
        assert.equal(
          (await read()).reduce((sum, { value }) => sum + value, 0),
          4000,
        );
    };
    const reads = [100, 1000].map((limit) => async () => (await other.range({ limit })).entries);
    await Promise.all([
      ...Array.from({ length: running }, transfer),
      ...[...reads, () => other.getMany(accounts)].map(audit),
    ]);
  });
}
