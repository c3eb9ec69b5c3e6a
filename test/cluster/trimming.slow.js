import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/etcd.js';
import { putAll } from '../support/pages.js';
import { BOUNDED, churn, Group, served, sharedEtcd } from './group.js';

const etcd = sharedEtcd();
const flags = ['--etcd-history=1mb'];
/** Several rounds of the leader's upkeep. */
const UPKEEP_MS = 2000;

function isFilling({ folder }) {
  return JSON.parse(readFileSync(join(folder, 'group.json'))).isFilling;
}

/** Cuts `node` off until the log has been trimmed past what it has. */
async function leaveBehind(group, node, leader) {
  node.cutOff();
  const revision = await group.revisionOf('head');
  await until('its lease has run out', async () => (await etcd().keys(group.key('node/'))).length === 2);
  await group.trimPast(revision, leader);
}

test("etcd's file stops growing, though the writes go on", BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 2, flags });
  const [leader] = await group.byRole();
  for (let mib = 0; mib < 48; ) mib += await group.trimPast(await group.revisionOf('head'), leader);
  for (const { dbSize } of await etcd().statuses())
    assert.ok(dbSize < 24 * 2 ** 20, `etcd takes ${dbSize} bytes after 48 MiB of writes`);
  assert.equal((await group.content()).length, 16);
});

test('the log is never trimmed past what two nodes hold', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { size: 1, flags });
  const [leader] = group.nodes;
  await churn(leader, 2);
  await sleep(UPKEEP_MS);
  await churn(leader, 2);
  await sleep(UPKEEP_MS);
  assert.equal(await group.revisionOf('trimmed'), 0);

  const second = await (await group.add()).start();
  await group.trimPast(0, leader);
  const held = await group.revisionOf('head');
  await second.kill();
  await churn(leader, 2);
  await until('its lease has run out', async () => (await etcd().keys(group.key('node/'))).length === 1);
  await churn(leader, 2);
  await sleep(UPKEEP_MS);
  assert.ok((await group.revisionOf('trimmed')) <= held);

  const content = await group.content([leader]);
  await leader.kill();
  await second.start();
  assert.deepEqual(await group.content([second]), content, 'one folder and etcd are enough');
});

test('a node that falls far behind fills itself while it runs, and can then lead', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { flags });
  const [leader, other, node] = await group.byRole();
  const keys = Array.from({ length: 5000 }, (_, i) => `key/${i}`);
  await served(() => putAll(leader.rpc, keys));
  assert.equal((await group.content()).length, 5000);
  node.cutOff();
  await served(() => leader.rpc.deleteRange({ prefix: 'key/1' }));
  await leaveBehind(group, node, leader);
  node.heal();
  assert.equal((await group.content()).length, 5000 - 1111 + 16);
  assert.ok(node.countLogged(/^filling/) > 0);
  await assert.rejects(
    served(() => node.rpc.watch({ afterRevision: 5000 })),
    { code: 'history_gone' },
  );

  const { fingerprint, revision } = await served(() => other.rpc.count());
  await Promise.all([leader, other].map((gone) => gone.kill('SIGTERM')));
  await group.byRole([node]);
  const txn = { checks: [{ range: {}, fingerprint }], ops: [{ op: 'put', key: 'led', value: 'x' }] };
  assert.equal((await served(() => node.rpc.txn(txn))).revision, revision + 1);
});

test('a fill that is cut short, by its source or by a kill, starts over', BOUNDED, async (t) => {
  const group = await Group.start(t, etcd(), { flags, isBehindLink: true });
  const [leader, other, node] = await group.byRole();
  const links = [leader.peerLink, other.peerLink];
  for (let i = 0; i < 40; i++) await served(() => leader.rpc.put(`key/${i}`, Buffer.alloc(100_000, i)));
  await leaveBehind(group, node, leader);
  const stalled = () => Promise.race(links.map((link) => link.drop('replies', 2 ** 21)));
  const heal = () => links.map((link) => link.heal());

  node.heal();
  await stalled();
  assert.equal(await node.role(), 'joining');
  await assert.rejects(node.rpc.count({ stale: true }), { code: 'unavailable' });
  heal();
  await stalled();
  assert.equal(isFilling(node), true);
  await node.kill();
  heal();

  await node.start();
  assert.equal(isFilling(node), false);
  assert.equal((await group.content()).length, 40 + 16);
});
