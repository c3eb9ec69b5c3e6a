/** Installs the package outside the checkout, as a user would. The git URL gives the last commit. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { temporaryFolder } from '../support/folders.js';
import { ROOT } from '../support/markdown.js';
import { FREE_PORTS, ServerProcess } from '../support/process.js';

const root = fileURLToPath(ROOT);
const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });

const PROGRAM = `
import { connect } from 'btkv/client';
import { BtkvLevel } from 'btkv/level';
import { BTTree } from 'btkv/tree';

const tree = BTTree.create();
tree.put('key', 'tree');
const fromTree: Uint8Array | undefined = tree.get('key');
// @ts-expect-error: the types are real ones
void (() => tree.put(1, 2));

const client = await connect(process.argv[2]);
const version: number = await client.put('key', 'client');
await client.close();

const level = new BtkvLevel(process.argv[2]);
const fromLevel: string | undefined = await level.get('key');
await level.close();
console.log(String(fromTree), version, fromLevel);
`;

function packed() {
  const folder = temporaryFolder();
  return join(
    folder,
    run(root, 'npm', 'pack', '--silent', `--pack-destination=${folder}`).trim().split('\n').at(-1),
  );
}

for (const [source, specifier] of Object.entries({
  'npm pack': packed,
  'a git URL': () => `git+file://${root}`,
})) {
  test(`installed from ${source}, the command and every export work, with types`, {
    timeout: 600_000,
  }, async (t) => {
    const cwd = temporaryFolder();
    writeFileSync(join(cwd, 'package.json'), '{"type":"module"}');
    writeFileSync(join(cwd, 'program.ts'), PROGRAM);
    run(cwd, 'npm', 'install', '--silent', specifier(), '@types/node@20');
    run(
      cwd,
      join(root, 'node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      '--types',
      'node',
      'program.ts',
    );

    const btkv = join(cwd, 'node_modules/.bin/btkv');
    const server = new ServerProcess([], { command: [btkv, 'serve', ...FREE_PORTS], cwd });
    t.after(() => server.kill());
    const { http, rpcPort } = await server.ready();
    const url = `btkv://127.0.0.1:${rpcPort}`;
    assert.equal(run(cwd, process.execPath, 'program.js', url), 'tree 1 client\n');
    assert.match(run(cwd, btkv, 'get', 'key', '--url', url), /"value":"client"/);
    const page = await http.send('GET', '/console');
    const assets = [...page.text.matchAll(/(?:src|href)="(?!data:)([^"]+)"/g)].map(
      ([, path]) => new URL(path, 'http://host/console').pathname,
    );
    assert.ok(assets.length > 0);
    for (const path of ['/metrics', ...assets])
      assert.equal((await http.send('GET', path)).status, 200, path);
    assert.equal(await server.kill('SIGTERM'), 0);
  });
}
