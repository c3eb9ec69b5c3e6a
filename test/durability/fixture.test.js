import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { temporaryFolder } from '../support/folders.js';
import { runBtkv } from '../support/process.js';
import { startServer } from '../support/server.js';

/** Written by format 1, with every kind of value and effect. Never regenerate it: add a fixture for a new format. */
const FIXTURE = fileURLToPath(new URL('../fixtures/format-1/', import.meta.url));

async function openWhole(t, dataDir) {
  const started = await startServer(t, { durability: 'fsync', dataDir, workers: 2 });
  const { text } = await started.http.send('GET', '/v1/range?raw', {
    headers: { accept: 'application/x-ndjson' },
  });
  assert.equal(text, readFileSync(`${FIXTURE}entries.jsonl`, 'utf8'));
  assert.equal(await started.rpc.put('new', 'v'), 21);
  return started;
}

test('a data folder of format 1 opens whole, with its history', async (t) => {
  const folder = temporaryFolder();
  cpSync(`${FIXTURE}data`, folder, { recursive: true });
  const { rpc } = await openWhole(t, folder);
  const changes = await (await rpc.watch({ afterRevision: 15 })).until(20);
  assert.deepEqual(
    changes.slice(0, 5).map(({ events }) => events.map(({ type }) => type).join()),
    ['delete', 'deleteRange', 'put', 'expire', 'put,put'],
  );
});

test('a backup of format 1 restores whole', async (t) => {
  const folder = temporaryFolder();
  assert.equal((await runBtkv(['restore', `${FIXTURE}backup.btkv`, '--data-dir', folder])).code, 0);
  await openWhole(t, folder);
});
