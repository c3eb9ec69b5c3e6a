import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '../support/etcd.js';
import { BOUNDED, Group, ownEtcd, served } from './group.js';

test("at etcd's quota writes get disk_full and reads go on, until there is room", BOUNDED, async (t) => {
  const etcd = await ownEtcd(t, { flags: [`--quota-backend-bytes=${4 * 2 ** 20}`] });
  const group = await Group.start(t, etcd, { size: 2 });
  const [leader, follower] = await group.byRole();
  const value = Buffer.alloc(200_000);
  let taken = 0;
  await assert.rejects(
    async () => {
      for (; taken < 1000; taken++) await served(() => leader.rpc.put(`key/${taken}`, value));
    },
    { code: 'disk_full' },
  );
  for (const db of [leader.rpc, follower.rpc, follower.http]) {
    await assert.rejects(
      served(() => db.put('refused', 'x')),
      { code: 'disk_full' },
    );
    assert.equal((await served(() => db.count())).count, taken);
  }

  const restartWith = async (quota) => {
    await etcd.stop();
    for (const { args } of etcd.members) args.push(`--quota-backend-bytes=${quota}`);
    etcd.launch();
  };
  // Reads need no lease, and so go on also where none can be had.
  await restartWith(2 ** 20);
  assert.equal((await served(() => follower.rpc.count())).count, taken);

  await restartWith(2 ** 26);
  await until('the alarm is off', async () => {
    await etcd.ctl('alarm', 'disarm');
    return (await etcd.ctl('alarm', 'list')) === '';
  });
  await until('a put is taken', () => follower.rpc.put('again', 'x'));
  assert.equal((await group.content()).length, taken + 1);
});
