import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect } from '../../dist/src/client/client.js';
import { until } from '../support/etcd.js';
import { BOUNDED, Group, ownEtcd, served, sharedEtcd } from './group.js';

const etcd = sharedEtcd();

test('stats, metrics and /readyz show the role, the leader and the lag', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 2 });
  const [leader, follower] = await group.byRole();
  for (const [node, role] of [
    [leader, 'leader'],
    [follower, 'follower'],
  ]) {
    const cluster = { group: group.name, role, leader: leader.address, lag: 0 };
    assert.deepEqual((await node.rpc.stats()).cluster, cluster);
    assert.deepEqual((await node.http.stats()).cluster, cluster);
    assert.deepEqual(await node.ready(), { status: 'ready', ...cluster });
    const lines = (await node.http.send('GET', '/metrics')).text.split('\n');
    assert.deepEqual(
      lines.filter((line) => /^btkv_group_.* 1$|^btkv_group_lag/.test(line)),
      [
        `btkv_group_role{role="${role}"} 1`,
        `btkv_group_leader{leader="${leader.address}"} 1`,
        'btkv_group_lag_revisions 0',
      ],
    );
  }

  // There is room for the news of this write, but not for the write.
  follower.drop('replies', 100_000);
  await served(() => leader.rpc.put('key', Buffer.alloc(500_000)));
  await until('it shows its lag', async () => (await follower.http.stats()).cluster.lag === 1);
  assert.match((await follower.http.send('GET', '/metrics')).text, /^btkv_group_lag_revisions 1$/m);
});

test(
  'a follower keeps the order of a socket, and forwards nothing with forward: false',
  BOUNDED,
  async (t) => {
    const [, follower] = await (await Group.start(t, etcd(), { size: 2 })).byRole();
    const { rpc } = follower;
    const answers = await Promise.all(
      Array.from({ length: 300 }, (_, i) => (i % 3 ? rpc.incr('n') : rpc.get('n'))),
    );
    assert.deepEqual(
      answers.map((answer) => answer?.value ?? answer ?? 0),
      answers.map((_, i) => i - Math.floor(i / 3)),
    );
    await rpc.call('hello', { forward: false });
    await assert.rejects(rpc.incr('n'), { code: 'unavailable', message: /not the leader/ });
    assert.equal((await rpc.get('n')).value, 200);
  },
);

test('SIGTERM hands over without waiting for the lease, and exits with 0', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 2 });
  const [leader, follower] = await group.byRole();
  await served(() => follower.rpc.put('before', 'x'));
  const exited = leader.kill('SIGTERM');
  const { time: stoppingAt } = await leader.process.logged(/^stopping$/);
  const { time: leadingAt } = await follower.process.logged(/^leading$/);
  const ms = new Date(leadingAt) - new Date(stoppingAt);
  assert.ok(ms < 2000, `it took ${ms} ms, and a lease has 2,500 ms left at the least`);
  assert.equal(await exited, 0);
  assert.equal(await served(() => follower.rpc.put('after', 'x')), 2);
});

test('SIGTERM exits with 0 within ten seconds while etcd is down or silent', BOUNDED, async (t) => {
  const own = await ownEtcd(t, { size: 1 });
  const group = await Group.start(t, own, { size: 2 });
  const [leader, follower] = await group.byRole();
  const assertStops = async (node) => {
    const start = performance.now();
    assert.equal(await node.kill('SIGTERM'), 0);
    assert.ok(performance.now() - start < 10_000);
  };
  leader.cutOff();
  await own.stop();
  const unanswered = assert.rejects(leader.rpc.call('put', 'key', 'x'), {
    code: /^(outcome_unknown|closed)$/,
  });
  await until('the put has arrived', async () =>
    /btkv_requests_total.*"put"/.test((await leader.http.send('GET', '/metrics')).text),
  );
  await Promise.all([assertStops(leader), assertStops(follower), unanswered]);

  await follower.spawn().logged(/in trouble/);
  await assertStops(follower);
});

test('btkv/client rides through the death of the leader, and so does its watch', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd());
  const nodes = await group.byRole();
  const db = await connect(
    nodes.map(({ address }) => `btkv://${address}`),
    { timeoutMs: 30_000 },
  );
  t.after(() => db.close());
  const watch = db.watch({});
  await watch.ready;
  const acknowledged = new Map();
  let unknown = 0;
  for (let i = 0; i < 100; i++) {
    if (i === 50) nodes[0].signal('SIGKILL');
    await db.put(`key/${i}`, i).then(
      (version) => acknowledged.set(`key/${i}`, version),
      ({ code }) => assert.deepEqual([code, ++unknown], ['outcome_unknown', 1]),
    );
  }
  for (const [key, version] of acknowledged) assert.equal((await db.get(key)).version, version);
  const last = acknowledged.get('key/99');
  for (let revision = 1; revision <= last; revision++)
    assert.equal((await watch.next()).value.revision, revision);
});
