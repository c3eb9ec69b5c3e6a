import type { Option } from 'commander';
import { DEFAULT_HTTP_PORT, DEFAULT_RPC_PORT } from '../../protocol/limits.js';
import { largestLimit } from '../store/memory-budget.js';
import { MAX_WORKERS } from '../store/tuning.js';
import { byteSize, flag, wholeNumber } from './flags.js';
import { LOG_LEVELS } from './logger.js';
import { defaultMaxMemory, defaultWorkers, inspectMachine } from './machine.js';
import { UserError } from './user-error.js';

export interface Config {
  readonly host: string;
  readonly httpPort: number;
  readonly rpcPort: number;
  readonly durability: 'none';
  readonly workers: number;
  readonly maxMemory: number;
  readonly logLevel: string;
  /** For tests; it has no flag. */
  readonly nodeCapacity?: number;
}

export type ServeFlags = Omit<Config, 'workers' | 'maxMemory'> & Partial<Config>;

export function serveFlags(): Option[] {
  const port = wholeNumber(0, 65535);
  return [
    flag('--host <address>', 'address to listen on').default('127.0.0.1'),
    flag('--http-port <port>', 'HTTP port; 0 picks a free one').argParser(port).default(DEFAULT_HTTP_PORT),
    flag('--rpc-port <port>', 'MessagePack-RPC port; 0 picks a free one')
      .argParser(port)
      .default(DEFAULT_RPC_PORT),
    flag('--durability <mode>', 'none keeps the data in memory only').choices(['none']).default('none'),
    flag(
      '--workers <count>',
      'worker threads, each with one partition; by default the CPUs less one, at most 4',
    ).argParser(wholeNumber(1, MAX_WORKERS)),
    flag(
      '--max-memory <size>',
      'memory for entries, like 512mb or 4gb; by default about half of what there is',
    ).argParser(byteSize(1)),
    flag('--log-level <level>', 'how much to log').choices(LOG_LEVELS).default('info'),
  ];
}

/** Fills in the defaults that depend on the machine, and refuses flags that do not go together. */
export function toConfig(flags: ServeFlags): Config {
  const machine = inspectMachine();
  const workers = flags.workers ?? defaultWorkers(machine);
  const maxMemory = flags.maxMemory ?? defaultMaxMemory(machine, workers);
  if (maxMemory > largestLimit(workers)) {
    throw new UserError(
      `each worker holds at most ${largestLimit(1) / 2 ** 30}gb: lower --max-memory or raise --workers`,
    );
  }
  return { ...flags, workers, maxMemory };
}
