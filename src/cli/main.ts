#!/usr/bin/env node
import { Command } from 'commander';
import { serveFlags } from './config.js';
import { UserError } from './user-error.js';
import { VERSION } from './version.js';

const program = new Command('btkv').description('An ordered key-value server').version(VERSION);

const serve = program.command('serve').description('run the server');
for (const option of serveFlags()) serve.addOption(option);
serve.action(async (flags) => (await import('./serve.js')).serve(flags));

try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof UserError ? `btkv: ${error.message}` : error);
  process.exit(1);
}
