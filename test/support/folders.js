import { createHash } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

let root;

/** A new folder, removed when the process ends: by then no server is left in it. */
export function temporaryFolder() {
  if (root === undefined) {
    root = mkdtempSync(join(tmpdir(), 'btkv-test-'));
    process.on('exit', () => rmSync(root, { recursive: true, force: true }));
  }
  return mkdtempSync(join(root, 'folder-'));
}

export function filesIn(folder, prefix) {
  return readdirSync(folder)
    .filter((name) => name.startsWith(prefix))
    .sort()
    .map((name) => join(folder, name));
}

/** Equal exactly when the same files have the same content. */
export function digestOf(folder) {
  return filesIn(folder, '').map(
    (path) => `${path} ${createHash('sha256').update(readFileSync(path)).digest('hex')}`,
  );
}
