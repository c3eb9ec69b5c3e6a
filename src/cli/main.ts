#!/usr/bin/env node
/** The `btkv` command. Each subcommand loads its code only when it runs. */

import { Command, Option } from 'commander';
import { BtkvError } from '../../protocol/errors.js';
import { DEFAULT_HTTP_PORT } from '../../protocol/limits.js';
import { escapeControls } from '../console/browser/spelling.js';
import { Damage, DataError } from '../log/format.js';
import { serveFlags } from './config.js';
import { addDataCommands } from './data/commands.js';
import { exitCodeOf } from './data/failure.js';
import { credentialFlags, dataDirFlag, flag } from './flags.js';
import { UserError } from './user-error.js';
import { VERSION } from './version.js';

const program = new Command('btkv').description('An ordered key-value server').version(VERSION);

function command(usage: string, about: string, options: Option[]): Command {
  return options.reduce(
    (built, option) => built.addOption(option),
    program.command(usage).description(about),
  );
}

command('serve', 'run the server', serveFlags()).action(async (flags) => {
  // Before anything slow: as a container's first process it would otherwise ignore the signal.
  const stopSignal = new Promise<string>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, resolve);
  });
  await (await import('./serve.js')).serve(flags, stopSignal);
});

addDataCommands(command);

command('backup <file>', 'save a running server to a file, or with - to the standard output', [
  flag('--http-url <url>', "the server's HTTP address").default(`http://127.0.0.1:${DEFAULT_HTTP_PORT}`),
  ...credentialFlags(),
]).action(async (file, flags) => (await import('./backup-command.js')).backupCommand(file, flags));

command('restore <file>', 'make a new data folder from a backup, or with - from the standard input', [
  dataDirFlag('the new folder'),
]).action(async (file, flags) => (await import('./folder-commands.js')).restoreCommand(file, flags));

command('check', 'verify a data folder that no server has open', [
  dataDirFlag('the folder'),
  new Option('--salvage-to <folder>', 'save all that precedes any damage into this new folder'),
]).action(async (flags) => (await import('./folder-commands.js')).checkCommand(flags));

/** A message alone for what the operator can mend, and the stack too for a bug. */
function describe(error: unknown): unknown {
  const isSystemError = error instanceof Error && 'syscall' in error;
  if (
    !(error instanceof UserError || error instanceof DataError || error instanceof BtkvError || isSystemError)
  )
    return error;
  const canSalvage = error instanceof Damage && ['serve', 'check'].includes(program.args[0]);
  const advice =
    '\nNothing was changed. Restore a backup, or save what precedes the damage with btkv check --salvage-to.';
  return `btkv: ${escapeControls(error.message, '\n')}${canSalvage ? advice : ''}`;
}

try {
  await program.parseAsync();
} catch (error) {
  console.error(describe(error));
  process.exit(exitCodeOf(error));
}
