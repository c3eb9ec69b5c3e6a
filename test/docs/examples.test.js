import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { temporaryFolder } from '../support/folders.js';
import { codeBlocks, commandsIn, ROOT } from '../support/markdown.js';
import { MAIN } from '../support/process.js';
import { startServer } from '../support/server.js';
import { unlessCommand } from '../support/system.js';

const run = promisify(execFile);
const PAGES = [
  'README.md',
  'protocol/README.md',
  ...readdirSync(new URL('docs', ROOT)).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));

function onPortsOf({ httpPort, rpcPort }, text) {
  return text
    .replaceAll('localhost:7380', `127.0.0.1:${httpPort}`)
    .replaceAll('localhost:7381', `127.0.0.1:${rpcPort}`);
}

/** A page's `console` blocks are one session with a new server. In the output, … stands for anything. */
for (const page of PAGES.filter((name) => codeBlocks(name, 'console').length > 0)) {
  test(`the terminal session in ${page} is what happens`, { skip: unlessCommand('curl') }, async (t) => {
    const { server } = await startServer(t);
    const cwd = temporaryFolder();
    const env = {
      ...process.env,
      BTKV_URL: `btkv://127.0.0.1:${server.rpcPort}`,
      BTKV_HTTP_URL: `http://127.0.0.1:${server.httpPort}`,
    };
    for (const { command, output } of codeBlocks(page, 'console').flatMap(commandsIn)) {
      const { stdout } = await run(
        'bash',
        ['-c', `btkv() { "${process.execPath}" "${MAIN}" "$@"; }\n${onPortsOf(server, command)}`],
        { timeout: 30_000, cwd, env },
      );
      const parts = output
        .trimEnd()
        .split('…')
        .map((part) => part.replace(/[^\w\s]/g, '\\$&'));
      assert.match(stdout.replaceAll('\r', '').trimEnd(), new RegExp(`^${parts.join('.*')}$`, 's'), command);
    }
  });
}

/** Each `js` block is a whole program, with a new server. */
for (const page of PAGES) {
  for (const [index, code] of codeBlocks(page, 'js').entries()) {
    test(`program ${index + 1} in ${page} runs`, async (t) => {
      const { server } = await startServer(t);
      // Inside the package, so that the program can import it by name.
      const folder = mkdtempSync(fileURLToPath(new URL('dist/example-', ROOT)));
      t.after(() => rmSync(folder, { recursive: true }));
      writeFileSync(join(folder, 'example.js'), onPortsOf(server, code));
      assert.equal(
        (await run(process.execPath, [join(folder, 'example.js')], { timeout: 30_000 })).stderr,
        '',
      );
    });
  }
}
