import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { allEntries, keysOf, putAll } from '../support/pages.js';
import { startServer } from '../support/server.js';
import { unlessInstalled } from '../support/system.js';

const WORDS = '/usr/share/dict/american-english';
const skip = unlessInstalled('wamerican', existsSync(WORDS));
const lines = (text) => text.toString().trimEnd().split('\n');

test('a word list put over the socket comes back over HTTP in the order of LC_ALL=C sort', {
  skip,
}, async (t) => {
  const { rpc, http } = await startServer(t, { workers: 3 });
  await putAll(rpc, lines(readFileSync(WORDS)));
  const sorted = lines(
    execFileSync('sort', ['-u', WORDS], { env: { ...process.env, LC_ALL: 'C' }, maxBuffer: 2 ** 24 }),
  );
  assert.ok(sorted.length > 100_000);
  assert.deepEqual(keysOf({ entries: await allEntries(http, { limit: 333 }) }), sorted);
  assert.deepEqual(keysOf({ entries: await allEntries(http, { reverse: true }) }), sorted.toReversed());
  const stream = await http.send('GET', '/v1/range', { headers: { accept: 'application/x-ndjson' } });
  assert.deepEqual(
    lines(stream.body).map((line) => JSON.parse(line).key),
    sorted,
  );
});
