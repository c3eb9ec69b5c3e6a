import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '../support/etcd.js';
import { temporaryFolder } from '../support/folders.js';
import { BOUNDED, Group, sharedEtcd } from './group.js';
import { Workload } from './workload.js';

const etcd = sharedEtcd();

/** Runs `fault` under load, with the leader first among the nodes. It must leave all of them running. */
function survives(name, fault, prepare = () => {}) {
  test(`under load, a group survives ${name}`, BOUNDED, async (t) => {
    await etcd().revive();
    const group = await Group.start(t, etcd(), { flags: ['--etcd-history=1mb'] });
    await prepare(group);
    const load = await Workload.start(t, group);
    await fault(await group.byRole(), load, group);
    await load.verify();
  });
}

survives('the death of its leader', async ([leader, ...others], load) => {
  await leader.kill();
  await load.progress(others);
  await leader.start();
});

survives('a rolling restart', async (nodes, load) => {
  for (const node of nodes) {
    assert.equal(await node.kill('SIGTERM'), 0);
    await node.start();
    await load.progress();
  }
});

survives('a leader that is frozen past its lease, and wakes', async ([leader, ...others], load, group) => {
  leader.signal('SIGSTOP');
  await group.byRole(others);
  await load.progress(others);
  leader.signal('SIGCONT');
});

survives('a leader that is cut off from etcd', async ([leader, ...others], load, group) => {
  leader.cutOff();
  await group.byRole(others);
  await load.progress(others);
  leader.heal();
});

survives('a leader that etcd hears, but cannot answer', async ([leader, ...others], load, group) => {
  await leader.drop('replies');
  await group.byRole(others);
  await load.progress(others);
  leader.heal();
});

survives("the death of etcd's leader, and of each member in turn", async (_nodes, load) => {
  const first = await until('etcd has a leader', () => etcd().leader());
  for (const member of new Set([first, ...etcd().members])) {
    await etcd().kill(member);
    await load.progress();
    await etcd().revive();
  }
});

survives('a frozen etcd member', async (_nodes, load) => {
  etcd().members[0].child.kill('SIGSTOP');
  await load.progress();
  await etcd().revive();
});

survives("the loss and return of etcd's quorum", async (nodes) => {
  for (const member of etcd().members.slice(1)) await etcd().kill(member);
  for (const { http } of nodes) {
    await until('the node is not ready', async () => (await http.send('GET', '/readyz')).status === 503);
    await assert.rejects(http.get('any'), { code: 'unavailable' });
  }
  await etcd().revive();
});

survives(
  'a follower that loses its folder',
  async ([leader, follower], load) => {
    await follower.kill();
    await load.progress([leader]);
    follower.folder = temporaryFolder();
    await follower.start();
    assert.ok(follower.countLogged(/^filling/) > 0);
  },
  (group) => group.trimPast(0, group.nodes[0]),
);

survives('the death of every node and every etcd member at once', async (nodes) => {
  await Promise.all([...nodes.map((node) => node.kill()), etcd().stop()]);
  await Promise.all([...nodes.map((node) => node.start()), etcd().revive()]);
});
