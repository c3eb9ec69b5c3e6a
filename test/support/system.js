import { spawnSync } from 'node:child_process';

/** The `skip` option of a test that needs a Debian package. CI installs them all, and skips nothing. */
export function unlessInstalled(name, isInstalled) {
  return isInstalled || process.env.CI ? false : `needs the package ${name}`;
}

export function unlessCommand(command, name = command) {
  return unlessInstalled(name, spawnSync('sh', ['-c', `command -v ${command}`]).status === 0);
}
