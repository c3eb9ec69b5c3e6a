import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { until } from '../support/etcd.js';
import { BOUNDED, Group, served, sharedEtcd } from './group.js';

const etcd = sharedEtcd();

/** Without options, a put is appended with no read of etcd before it. */
function plainPut({ rpc }) {
  return rpc.call('put', 'key', 'value');
}

/** A transaction of 6 MB, four times what etcd takes in one request. */
function largeTxn() {
  return { ops: ['a', 'b', 'c'].map((key) => ({ op: 'put', key, value: randomBytes(2_000_000) })) };
}

function assertHolds(content, { ops }, version) {
  assert.deepEqual(
    content,
    ops.map(({ key, value }) => ({ key: Buffer.from(key), value, version })),
  );
}

test(
  'an append that commits unanswered is outcome_unknown, and then on every node once',
  BOUNDED,
  async (t) => {
    const group = await Group.start(t, etcd(), { size: 2 });
    const [leader, follower] = await group.byRole();
    leader.drop('replies');
    await assert.rejects(plainPut(leader), { code: 'outcome_unknown' });
    assert.equal((await served(() => follower.rpc.get('key'))).version, 1);
    assert.equal(await served(() => follower.rpc.put('later', 'value')), 2);
    leader.heal();
    assert.equal((await group.content()).length, 2);
  },
);

test(
  'an append whose answer is lost is found through another member, and acknowledged',
  BOUNDED,
  async (t) => {
    const group = await Group.start(t, etcd(), { size: 1 });
    const [node] = group.nodes;
    const lost = node.drop('replies');
    const put = plainPut(node);
    await until('etcd has the write', () => group.revisionOf('head'));
    await lost;
    node.heal();
    assert.equal(await put, 1);
    assert.equal(await served(() => node.rpc.put('later', 'value')), 2);
  },
);

test('an idle leader that gets no answers does not hold on to its lease', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 2 });
  const [leader, follower] = await group.byRole();
  leader.drop('replies');
  await until('it steps down', async () => (await leader.role()) === 'follower');
  await group.byRole([follower]);
  assert.equal(await served(() => follower.rpc.put('key', 'value')), 1);
});

test("a batch over etcd's request limit is one revision on every node", BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 2 });
  const [, follower] = await group.byRole();
  const feed = await served(() => follower.rpc.watch({}));
  const txn = largeTxn();
  assert.equal((await served(() => follower.rpc.txn(txn))).revision, 1);
  assert.equal((await feed.next()).events.length, 3);
  assertHolds(await group.content(), txn, 1);
  assert.equal((await etcd().keys(group.key('piece/'))).length, 5);
});

test(
  'a leader that dies between pieces leaves nothing, and the next writes over them',
  BOUNDED,
  async (t) => {
    const group = await Group.start(t, etcd(), { size: 2 });
    const [leader, follower] = await group.byRole();
    const stalled = leader.drop('requests', 2.5 * 2 ** 20);
    const cutShort = assert.rejects(leader.rpc.txn(largeTxn()), { code: 'closed' });
    await stalled;
    await leader.kill();
    await cutShort;
    await group.byRole([follower]);
    assert.notDeepEqual(await etcd().keys(group.key('piece/')), []);
    assert.deepEqual(await group.content([follower]), []);

    const txn = largeTxn();
    await served(() => follower.rpc.txn(txn));
    leader.heal();
    await leader.start();
    assertHolds(await group.content(), txn, 1);
  },
);

test('a node that is cut off answers unavailable, ends its watches, and serves stale', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 2 });
  const [leader, node] = await group.byRole();
  await served(() => leader.rpc.put('key', 'old'));
  const feeds = await Promise.all([node.rpc, node.http].map((db) => served(() => db.watch({}))));
  node.cutOff();
  await served(() => leader.rpc.put('key', 'new'));
  for (const db of [node.rpc, node.http])
    await assert.rejects(db.get('key'), { code: 'unavailable' }, 'even before it knows that it is cut off');
  for (const feed of feeds) await assert.rejects(feed.next(), { code: 'unavailable' });

  const stale = { stale: true };
  for (const db of [node.rpc, node.http]) {
    for (const refused of [() => db.put('key', 'x'), () => db.range({}), () => db.watch({})])
      await assert.rejects(refused, { code: 'unavailable' });
    assert.equal((await db.range(stale)).entries[0].value, 'old');
    assert.equal((await db.next('a', stale)).value, 'old');
    assert.equal((await db.count(stale)).revision, 1);
  }
  assert.equal((await node.rpc.call('get', 'key', stale))[1], 'old');
  assert.equal((await node.rpc.call('getMany', ['key'], stale))[0][1], 'old');
  assert.equal((await node.http.send('GET', '/v1/kv/key?stale=true')).text, 'old');
  assert.equal((await node.http.send('GET', '/readyz')).status, 503);
  assert.equal((await node.http.stats()).cluster.leader, null);

  node.heal();
  assert.equal((await served(() => node.rpc.get('key'))).value, 'new');
});

test('an entry that expires during a failover is removed once, by the next leader', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd());
  const [leader, ...others] = await group.byRole();
  const feeds = await Promise.all(others.map(({ rpc }) => served(() => rpc.watch({ afterRevision: 0 }))));
  await served(() => leader.rpc.put('lasting', 'x', { ttlMs: 3_600_000 }));
  const lasting = await served(() => leader.rpc.get('lasting'));
  await served(() => leader.rpc.put('brief', 'x', { ttlMs: 2000 }));
  await leader.kill();
  for (const feed of feeds)
    assert.deepEqual((await feed.until(3))[2].events, [{ type: 'expire', key: Buffer.from('brief') }]);
  await leader.start();
  assert.deepEqual(await group.content(), [lasting]);
  assert.equal(await group.revisionOf('head'), 3);
});

test('a node that finds a key of the log damaged or missing exits, naming it', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 1 });
  for (const key of ['a', 'b']) await served(() => group.nodes[0].rpc.put(key, 'x'));
  const [first] = await etcd().keys(group.key('log/'));
  const node = await group.add();
  for (const [damage, message] of [
    [['put', first, 'junk'], `${first} in etcd is damaged`],
    [['del', first], `${first} is missing`],
  ]) {
    await etcd().ctl(...damage);
    assert.equal(await node.spawn().exited, 1);
    assert.ok(node.process.stderr.includes(message), node.process.stderr);
  }
});

test('a node whose disk is full exits, and catches up when it has room', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 2 });
  const [leader, follower] = await group.byRole();
  execFileSync('prlimit', [`--pid=${follower.process.child.pid}`, '--fsize=100000:unlimited']);
  const txn = largeTxn();
  await served(() => leader.rpc.txn(txn));
  assert.equal(await follower.process.exited, 1);
  assert.match(follower.process.stderr, /the disk is full/);
  await follower.start();
  assertHolds(await group.content(), txn, 1);
});
