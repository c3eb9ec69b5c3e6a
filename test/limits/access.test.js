import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { join } from 'node:path';
import { test } from 'node:test';
import { connect as connectTls } from 'node:tls';
import { makeCertificate } from '../support/certificate.js';
import { temporaryFolder } from '../support/folders.js';
import { runBtkv } from '../support/process.js';
import { pack, RpcDriver } from '../support/rpc-driver.js';
import { startServer } from '../support/server.js';
import { unlessCommand } from '../support/system.js';

const TOKENS = { token: 'full-secret', readToken: 'read-secret' };

async function signIn(db, token) {
  if (db.headers) db.headers.authorization = `Bearer ${token}`;
  else await db.call('hello', { token });
  return db;
}

const reads = (db) => [
  () => db.get('k'),
  () => db.next(),
  () => db.prev(),
  () => db.range(),
  () => db.stats(),
  () => db.count(),
  () => db.getMany(['k']),
  () => db.watch(),
  () => db.txn({ ops: [{ op: 'get', key: 'k' }] }),
];
const writes = (db) => [
  () => db.put('k', 'w'),
  () => db.delete('k'),
  () => db.incr('n'),
  () => db.deleteRange({ all: true }),
  () => db.txn({ ops: [{ op: 'delete', key: 'k' }] }),
];

for (const protocol of ['rpc', 'http']) {
  test(`over ${protocol}, each token opens what it should and no more`, async (t) => {
    const { connect, logs } = await startServer(t, TOKENS);
    const full = await signIn(connect(protocol), TOKENS.token);
    await full.put('k', 'v');
    const stranger = connect(protocol);
    for (const action of [...reads(stranger), ...writes(stranger)])
      await assert.rejects(action, { code: 'unauthorized' });
    for (const wrong of ['full-secre', 'full-secret2', 'FULL-SECRET', '']) {
      await assert.rejects(async () => (await signIn(stranger, wrong)).get('k'), { code: 'unauthorized' });
    }
    const reader = await signIn(connect(protocol), TOKENS.readToken);
    for (const action of reads(reader)) await action();
    for (const action of writes(reader)) await assert.rejects(action, { code: 'forbidden' });
    assert.equal((await full.range()).revision, 1);
    assert.doesNotMatch(JSON.stringify(logs), /secret/);
  });
}

test('only the health routes are open', async (t) => {
  const { http } = await startServer(t, TOKENS);
  const statuses = await Promise.all(
    ['/healthz', '/readyz', '/v1/backup', '/metrics'].map(
      async (path) => (await http.send('GET', path)).status,
    ),
  );
  assert.deepEqual(statuses, [200, 200, 401, 401]);
  assert.equal((await http.send('GET', '/v1/stats')).headers['www-authenticate'], 'Bearer');
  await assert.rejects((await signIn(http, TOKENS.readToken)).json('POST', '/v1/snapshot'), {
    code: 'forbidden',
  });
});

test('a stranger may send only small messages, and not for long', async (t) => {
  const { rpc, connect } = await startServer(t, { ...TOKENS, requestTimeout: 1 });
  const large = 'v'.repeat(100_000);
  const [, version] = await Promise.all([rpc.call('hello', { token: TOKENS.token }), rpc.put('k', large)]);
  assert.equal(version, 1, 'a large request may follow hello in the same write');
  const [greedy, silent] = [connect(), connect()];
  greedy.socket.write(pack([0, 7, 'put', ['k', large]]).subarray(0, 30));
  for (const stranger of [greedy, silent]) {
    assert.equal((await stranger.stray())[2].code, 'unauthorized');
    await stranger.closed;
  }
  assert.equal(await rpc.call('ping'), 'pong');
});

test('a token file may be saved in any usual way', async (t) => {
  const utf16 = Buffer.from('\ufeffsecret\r\n', 'utf16le');
  for (const bytes of [
    'secret\n',
    '\ufeff secret \r\n\r\n',
    utf16,
    utf16.subarray(2),
    Buffer.from(utf16).swap16(),
  ]) {
    const tokenFile = join(temporaryFolder(), 'token');
    writeFileSync(tokenFile, bytes);
    const { rpc, stop } = await startServer(t, { tokenFile });
    assert.equal(await (await signIn(rpc, 'secret')).put('k', 'v'), 1);
    await stop();
  }
});

test('TLS covers both ports', { skip: unlessCommand('openssl') }, async (t) => {
  const { ca, ...files } = makeCertificate();
  const { server, rpc, http, connect } = await startServer(t, { ...files, ...TOKENS });
  await assert.rejects(rpc.call('ping'), { code: 'closed' });
  await assert.rejects(http.send('GET', '/healthz'));
  const secureRpc = new RpcDriver(connectTls({ host: '127.0.0.1', port: server.rpcPort, ca }));
  const secureHttp = Object.assign(connect('http'), { agent: new Agent({ ca }) });
  const values = Array.from({ length: 300 }, (_, i) => Buffer.alloc(i * 100, i));
  await signIn(secureRpc, TOKENS.token);
  await Promise.all(values.map((value, i) => secureRpc.put(`k${i}`, value)));
  assert.deepEqual(
    await Promise.all(values.map(async (_, i) => (await secureRpc.get(`k${i}`)).value)),
    values,
  );
  assert.deepEqual((await (await signIn(secureHttp, TOKENS.readToken)).get('k9')).value, values[9]);
  secureRpc.close();
  const backup = [
    'backup',
    '-',
    '--http-url',
    `https://127.0.0.1:${server.httpPort}`,
    '--token',
    TOKENS.readToken,
  ];
  assert.match((await runBtkv(backup)).stderr, /self.signed/);
  assert.equal((await runBtkv([...backup, '--tls-ca', files.tlsCert])).code, 0);
});

test('without a token, a web page can neither read nor write', async (t) => {
  const { http, server } = await startServer(t, { allowedHosts: ['kv.example'] });
  const status = async (method, headers) => (await http.send(method, '/v1/kv/k', { headers })).status;
  const own = `127.0.0.1:${server.httpPort}`;
  for (const headers of [
    { host: 'rebound.example:7380' },
    { host: 'localhost.rebound.example' },
    { host: 'intranet' },
    { host: 'rebound.example', origin: 'http://rebound.example' },
    { origin: 'https://page.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
  ]) {
    assert.deepEqual(
      [await status('PUT', headers), await status('GET', headers)],
      [403, 403],
      JSON.stringify(headers),
    );
  }
  for (const headers of [
    {},
    { host: 'LOCALHOST:1' },
    { host: '[::1]:7380' },
    { host: 'kv.example' },
    { origin: `http://${own}` },
  ]) {
    assert.equal(await status('GET', headers), 404, JSON.stringify(headers));
  }
});

test('--allow-anonymous also answers the names of containers, and a token any name', async (t) => {
  const status = async ({ http }, host) =>
    (await http.send('GET', '/v1/stats', { headers: { host, authorization: 'Bearer t' } })).status;
  const open = await startServer(t, { allowAnonymous: true });
  assert.deepEqual(
    [
      await status(open, 'btkv:7380'),
      await status(open, 'kv.prod.svc.cluster.local'),
      await status(open, 'rebound.example'),
    ],
    [200, 200, 403],
  );
  assert.equal(await status(await startServer(t, { token: 't' }), 'kv.example'), 200);
});

test('a stored page or script is served as inert text', async (t) => {
  const { http } = await startServer(t);
  for (const type of ['text/html', 'image/svg+xml', 'text/javascript']) {
    await http.send('PUT', '/v1/kv/x.html', {
      headers: { 'content-type': type },
      body: '<script>alert(1)</script>',
    });
    const { headers } = await http.send('GET', '/v1/kv/x.html', { headers: { accept: type } });
    assert.deepEqual(
      [headers['content-type'], headers['x-content-type-options']],
      ['text/plain; charset=utf-8', 'nosniff'],
    );
  }
});
