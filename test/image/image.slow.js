/** Builds the Dockerfile with buildah, on a base made from this machine's Node, and runs the result. It needs root. */
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  symlinkSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { temporaryFolder } from '../support/folders.js';
import { ROOT } from '../support/markdown.js';
import { ServerProcess } from '../support/process.js';

const scratch = temporaryFolder();
// The image's user must be able to reach its root through these.
for (const folder of [scratch, dirname(scratch)]) chmodSync(folder, 0o755);
const BUILDAH = ['buildah', '--storage-driver=vfs', `--root=${scratch}/storage`, `--runroot=${scratch}/run`];
const run = (command, ...args) =>
  execFileSync(command, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }).trim();
const buildah = (...args) => run(...BUILDAH, ...args);
const which = (command) => realpathSync(run('which', command));

function makeBase() {
  const root = join(scratch, 'base');
  const copy = (from, to = from) => cpSync(from, join(root, to), { recursive: true, dereference: true });
  for (const command of ['node', 'sh', 'env', 'mkdir', 'chown', 'chmod', 'ln']) {
    copy(which(command), `${command === 'sh' ? '' : '/usr'}/bin/${command}`);
    for (const [library] of run('ldd', which(command)).matchAll(/\/\S+/g)) copy(library);
  }
  copy(join(which('npm'), '../..'), '/usr/lib/npm');
  symlinkSync('/usr/lib/npm/bin/npm-cli.js', join(root, 'usr/bin/npm'));
  copy('/etc/ssl/certs/ca-certificates.crt');
  for (const folder of ['tmp', 'root', 'usr/local/bin']) mkdirSync(join(root, folder), { recursive: true });
  const container = buildah('from', 'scratch');
  buildah('add', container, root, '/');
  const env = ['PATH=/usr/local/bin:/usr/bin:/bin', 'NODE_EXTRA_CA_CERTS=/etc/ssl/certs/ca-certificates.crt'];
  buildah(
    'config',
    ...[...env, `npm_config_registry=${run('npm', 'config', 'get', 'registry')}`].map(
      (pair) => `--env=${pair}`,
    ),
    container,
  );
  buildah('commit', '--quiet', '--rm', container, 'btkv-base');
}

test('the image builds, and keeps data through a stop and a start', { timeout: 900_000 }, async (t) => {
  makeBase();
  buildah(
    'bud',
    '--isolation=chroot',
    '--format=docker',
    '--pull-never',
    '--build-arg=BASE=btkv-base',
    '--tag=btkv',
    fileURLToPath(ROOT),
  );
  const { config } = JSON.parse(buildah('inspect', '--type=image', 'btkv')).Docker;
  const container = buildah('from', '--pull-never', 'btkv');
  const files = buildah('mount', container);
  assert.deepEqual(Object.keys(config.Volumes), ['/data']);
  assert.deepEqual(
    ['fastify', 'typescript', 'autocannon'].map((name) => existsSync(join(files, 'app/node_modules', name))),
    [true, false, false],
  );

  const volume = temporaryFolder();
  chownSync(volume, 1000, 1000);
  const inImage = (env, ...command) => [
    ...BUILDAH,
    'run',
    '--isolation=chroot',
    `--volume=${volume}:/data`,
    ...Object.entries(env).map(([name, value]) => `--env=BTKV_${name}=${value}`),
    container,
    '--',
    ...command,
  ];
  const exec = (...args) => spawnSync(inImage(...args)[0], inImage(...args).slice(1), { encoding: 'utf8' });
  const command = [...config.Entrypoint, ...config.Cmd];
  assert.match(exec({}, ...command).stderr, /set --token/);

  for (const version of [1, 2]) {
    const env = { HOST: '127.0.0.1', HTTP_PORT: 0, RPC_PORT: 0, TOKEN: 'secret' };
    const server = new ServerProcess([], { command: inImage(env, ...command) });
    t.after(() => server.kill());
    const { rpc, httpPort, rpcPort, logs } = await server.ready();
    const { pid } = logs[0];
    try {
      assert.match(readFileSync(`/proc/${pid}/status`, 'utf8'), /^Uid:\s+1000\s/m);
      assert.equal(exec({ HTTP_PORT: httpPort }, ...config.Healthcheck.Test.slice(1)).status, 0);
      await rpc.call('hello', { token: 'secret' });
      assert.equal(await rpc.incr('starts'), version);
      assert.match(
        exec({ URL: `btkv://127.0.0.1:${rpcPort}`, TOKEN: 'secret' }, 'btkv', 'get', 'starts').stdout,
        new RegExp(`"value":${version}`),
      );
    } finally {
      process.kill(pid, 'SIGTERM');
    }
    assert.deepEqual([await server.exited, logs.at(-1).msg], [0, 'stopped']);
    assert.equal(exec({ HTTP_PORT: httpPort }, ...config.Healthcheck.Test.slice(1)).status, 1);
  }
});
