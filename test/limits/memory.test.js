import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { defaultsFor, inspectMachine } from '../../dist/src/cli/machine.js';
import { temporaryFolder } from '../support/folders.js';
import { spawnServer } from '../support/process.js';
import { startServer } from '../support/server.js';

const MIB = 2 ** 20;
const keyOf = (i) => `key ${String(i).padStart(8, '0')}`;

/** Puts until one is refused, and returns how many fitted. */
async function fill(db, value, prefix = '') {
  for (let count = 0; ; ) {
    const results = await Promise.allSettled(
      Array.from({ length: 200 }, (_, i) => db.put(prefix + keyOf(count + i), value)),
    );
    count += results.filter(({ status }) => status === 'fulfilled').length;
    if (results.at(-1).status === 'fulfilled') continue;
    assert.equal(results.at(-1).reason.code, 'memory_full');
    return count;
  }
}

for (const workers of [1, 3]) {
  test(`with memory full, reads, overwrites and deletes go on, and then puts (${workers} workers)`, async (t) => {
    const flags = { workers, maxMemory: MIB, durability: 'fsync', dataDir: temporaryFolder() };
    const { rpc, http, stop } = await startServer(t, flags);
    const value = 'v'.repeat(100);
    const count = await fill(rpc, value);
    const { revision, memory, disk } = await rpc.stats();
    assert.ok(memory.usedBytes <= MIB && memory.usedBytes > MIB - 200);
    await assert.rejects(http.put(keyOf(count), value), {
      code: 'memory_full',
      status: 507,
      message: /--max-memory/,
    });
    const after = await rpc.stats();
    assert.deepEqual(
      [after.revision, after.disk.usedBytes - disk.usedBytes <= 32],
      [revision, true],
      'it never reached the log',
    );
    assert.equal((await http.get(keyOf(0))).value, value);
    await Promise.all(Array.from({ length: 500 }, (_, i) => rpc.put(keyOf(i), 'w'.repeat(100))));
    await Promise.all(
      Array.from({ length: 500 }, (_, i) => [rpc.delete(keyOf(i)), rpc.put(keyOf(count + i), value)]).flat(),
    );
    await stop();
    assert.equal((await (await startServer(t, { ...flags, workers: 2 })).rpc.stats()).entries, count);
  });
}

test('freed memory in useless pieces does not make the process grow without bound', async (t) => {
  const { rpc } = await startServer(t, { maxMemory: 32 * MIB });
  for (let size = 2000; size < 200_000; size *= 2) {
    const count = await fill(rpc, Buffer.alloc(size), `${size}/`);
    await Promise.all(Array.from({ length: count >> 1 }, (_, i) => rpc.delete(`${size}/${keyOf(2 * i)}`)));
  }
  assert.ok((await rpc.stats()).memory.residentBytes < (32 * 1.25 + 18) * MIB);
  await assert.rejects(rpc.put('large', Buffer.alloc(2 * MIB)), {
    code: 'memory_full',
    message: /no piece of free memory/,
  });
  const { key, value } = await rpc.next(null, { prefix: '2000/' });
  await rpc.put(key, value);
  await rpc.put('small', Buffer.alloc(2000));
});

test('what other partitions have freed does not keep a value out of an empty store', async (t) => {
  const { rpc } = await startServer(t, { workers: 8, maxMemory: 16 * MIB });
  for (let i = 0; i < 30; i++) {
    await rpc.put(keyOf(i), Buffer.alloc(7.5 * MIB));
    await rpc.delete(keyOf(i));
  }
});

for (const [version, files] of Object.entries({
  1: {
    'proc/self/cgroup': '4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/\n',
    'sys/fs/cgroup/cpu/cpu.cfs_quota_us': '25000\n',
    'sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
    'sys/fs/cgroup/memory/memory.limit_in_bytes': `${256 * MIB}\n`,
  },
  2: {
    'proc/self/cgroup': '0::/pod/app\n',
    'sys/fs/cgroup/pod/app/cpu.max': 'max 100000\n',
    'sys/fs/cgroup/pod/app/memory.max': 'max\n',
    'sys/fs/cgroup/pod/cpu.max': '25000 100000\n',
    'sys/fs/cgroup/pod/memory.max': `${256 * MIB}\n`,
  },
})) {
  test(`defaults follow control groups of version ${version}`, () => {
    const root = temporaryFolder();
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), text);
    }
    assert.deepEqual(inspectMachine(root), {
      cpus: 0.25,
      memoryBytes: 256 * MIB,
      openFiles: Number.POSITIVE_INFINITY,
    });
    const { workers, maxMemory } = defaultsFor(inspectMachine(root));
    assert.deepEqual([workers, maxMemory], [1, 48 * MIB]);
  });
}

/** A new control group inside this process's own, where version 1 is mounted and may be written. */
function makeGroup(controller, settings) {
  const own = new RegExp(`:${controller}(?:,\\w+)?:(.*)`).exec(readFileSync('/proc/self/cgroup', 'utf8'))[1];
  const group = join('/sys/fs/cgroup', controller, own, `btkv-test-${process.pid}`);
  mkdirSync(group);
  process.on('exit', () => rmdirSync(group));
  for (const [name, value] of Object.entries(settings)) writeFileSync(join(group, name), `${value}`);
  return join(group, 'cgroup.procs');
}

const hasGroups =
  process.getuid?.() === 0 &&
  existsSync('/sys/fs/cgroup/memory/cgroup.procs') &&
  !/ \/sys\/fs\/cgroup\/memory cgroup ro/.test(readFileSync('/proc/mounts', 'utf8'));

test('with 0.25 CPU and 256 MiB, writes are refused before the kernel kills', {
  skip: !hasGroups && 'needs root and cgroup v1',
}, async (t) => {
  const groups = [
    makeGroup('memory', { 'memory.limit_in_bytes': 256 * MIB }),
    makeGroup('cpu', { 'cpu.cfs_quota_us': 25_000 }),
  ];
  const wrapper = ['sh', '-c', `${groups.map((group) => `echo $$ > ${group}`).join('; ')}; exec "$@"`, 'sh'];
  const server = await spawnServer(t, ['--data-dir', temporaryFolder()], { wrapper }).ready();
  await fill(server.rpc, Buffer.alloc(3000));
  const large = Buffer.alloc(8 * MIB);
  const flood = Array.from({ length: 30 }, (_, i) =>
    server.connect(i % 2 ? 'rpc' : 'http').put('large', large),
  );
  for (const { reason } of await Promise.allSettled(flood))
    assert.match(reason.code, /memory_full|unavailable|closed|ECONNRESET|EPIPE/);
  await server.http.json('POST', '/v1/snapshot');
  const { workers, memory } = await server.rpc.stats();
  assert.deepEqual([workers, memory.limitBytes], [1, 48 * MIB]);
});
