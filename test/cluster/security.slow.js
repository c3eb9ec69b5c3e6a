import assert from 'node:assert/strict';
import { Agent } from 'node:https';
import { test } from 'node:test';
import { connect } from 'node:tls';
import { makeCertificate } from '../support/certificate.js';
import { until } from '../support/etcd.js';
import { HttpDriver } from '../support/http-driver.js';
import { RpcDriver } from '../support/rpc-driver.js';
import { BOUNDED, Group, ownEtcd, served } from './group.js';

/** Drivers for both protocols, over TLS. */
async function connectWith(t, node, ca, token) {
  const rpc = new RpcDriver(connect({ host: '127.0.0.1', port: node.rpcPort, ca }));
  const http = Object.assign(new HttpDriver(node.httpPort), { agent: new Agent({ ca }) });
  t.after(() => [rpc, http].map((db) => db.close()));
  if (token === undefined) return { rpc, http };
  http.headers = { authorization: `Bearer ${token}` };
  await rpc.call('hello', { token });
  return { rpc, http };
}

function troubleOf(life, pattern) {
  return until(`it logs ${pattern}`, () => life.logs.some(({ reason }) => pattern.test(reason)));
}

test('nodes use the token and TLS with each other, and lend the token to nobody', BOUNDED, async (t) => {
  const { tlsCert, tlsKey, ca } = makeCertificate();
  const tokens = ['--token=writer', '--read-token=reader'];
  const flags = [...tokens, `--tls-cert=${tlsCert}`, `--tls-key=${tlsKey}`, '--etcd-history=1mb'];
  const group = await Group.start(t, await ownEtcd(t, { size: 1 }), { size: 1, flags });
  const follower = await (await group.add()).start();
  const [writer, reader, stranger] = await Promise.all(
    ['writer', 'reader', undefined].map((token) => connectWith(t, follower, ca, token)),
  );
  const writes = [
    (db) => db.put('key', 'x'),
    (db) => db.delete('key'),
    (db) => db.incr('n'),
    (db) => db.deleteRange({ all: true }),
    (db) => db.txn({ ops: [{ op: 'put', key: 'key', value: 'x' }] }),
  ];
  for (const protocol of ['rpc', 'http']) {
    const version = await served(() => writer[protocol].put('key', protocol));
    for (const write of writes) {
      await assert.rejects(write(reader[protocol]), { code: 'forbidden' });
      await assert.rejects(write(stranger[protocol]), { code: 'unauthorized' });
    }
    const { revision, results } = await reader[protocol].txn({ ops: [{ op: 'get', key: 'key' }] });
    assert.deepEqual([revision, results[0].value], [version, protocol]);
  }
  const relayed = { route: 'POST /v1/incr', url: '/v1/incr?key=n' };
  await assert.rejects(reader.rpc.call('relay', relayed), { code: 'forbidden' });
  await assert.rejects(stranger.rpc.call('backupPart'), { code: 'unauthorized' });
  assert.equal((await writer.rpc.stats()).cluster.role, 'follower');

  await group.trimPast(0, writer);
  for (const [flag, trouble] of [
    ['--token=wrong', /the token is wrong/],
    [`--tls-ca=${makeCertificate().tlsCert}`, /certificate/],
  ]) {
    const refused = await group.add({ flags: [...flags, flag] });
    await troubleOf(refused.spawn(), trouble);
    assert.equal(await refused.kill('SIGTERM'), 0);
  }
  const third = await connectWith(t, await (await group.add()).start(), ca, 'reader');
  assert.equal((await served(() => third.rpc.count())).count, 17);
});

test('etcd with TLS, client certificates and a password, which is never logged', BOUNDED, async (t) => {
  const certificate = makeCertificate();
  const password = 'hunter2,@/%';
  const etcd = await ownEtcd(t, { certificate });
  for (const command of [
    'user add root:root',
    'user grant-role root root',
    'role add btkv',
    'role grant-permission btkv --prefix readwrite btkv/',
    `user add node:${password}`,
    'user grant-role node btkv',
    'auth enable',
  ])
    await etcd.ctl(...command.split(' '));
  etcd.credentials.push('--user=root:root');
  const trust = `--etcd-ca=${certificate.tlsCert}`;
  const flags = [trust, `--etcd-cert=${certificate.tlsCert}`, `--etcd-key=${certificate.tlsKey}`];
  const login = `node:${encodeURIComponent(password)}@`;
  const group = await Group.start(t, etcd, {
    size: 2,
    login,
    flags: [...flags, '--etcd-history=1mb', '--log-level=debug'],
  });
  const [leader, follower] = await group.byRole();
  await group.trimPast(0, follower);
  await until('a user with no more than its prefix has compacted', () =>
    etcd.ctl('get', '--rev=2', 'any').then(
      () => false,
      ({ stderr }) => /has been compacted/.test(stderr),
    ),
  );

  // Deleting a user ends its tokens.
  for (const command of ['user delete node', `user add node:${password}`, 'user grant-role node btkv'])
    await etcd.ctl(...command.split(' '));
  await until('a put is taken', () => follower.rpc.put('after', 'x'));
  assert.equal((await group.content([leader, follower])).length, 17);

  for (const wrong of [{ login: 'node:hunter2@' }, { login: '' }]) {
    const life = (await group.add(wrong)).spawn();
    assert.equal(await life.exited, 1);
    assert.match(life.stderr, /check the user in --etcd/);
  }
  const uncertified = (await group.add({ flags: [trust] })).spawn();
  await troubleOf(uncertified, /^etcd: /);
  assert.equal((await group.nodes.at(-1).http.send('GET', '/readyz')).status, 503);

  for (const { logs, stderr } of group.nodes.flatMap(({ lives }) => lives))
    assert.doesNotMatch(JSON.stringify(logs) + stderr, /hunter2/);
});
