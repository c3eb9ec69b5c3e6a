import { setTimeout as sleep } from 'node:timers/promises';
import { RedisDialect, type RedisLayout } from '../wire/redis-dialect.js';
import { ask, type Place, type SocketProduct } from './server.js';

const PROGRAM = { file: 'redis-server', debianPackage: 'redis-server' };
const REWRITE_MS = 300_000;

/** No periodic dumps. I/O threads stay off, as redis.conf advises below four cores. */
function redis(name: string, layout: RedisLayout): SocketProduct {
  return {
    name,
    command: ({ port, folder, durable }) => ({
      ...PROGRAM,
      args: [
        ...['--bind', '127.0.0.1', '--port', `${port}`, '--dir', folder, '--save', ''],
        ...(durable ? ['--appendonly', 'yes', '--appendfsync', 'always'] : []),
      ],
    }),
    isReady: async ({ port }) => (await ask(port, 'PING\r\n')).startsWith('+PONG'),
    version: { ...PROGRAM, args: ['--version'] },
    dialect: (data) => new RedisDialect(data, layout),
  };
}

export const REDIS = redis('Redis', 'strings');
export const REDIS_KEYS = redis('Redis, keys only', 'keys');
export const REDIS_ENTRIES = redis('Redis, with values', 'entries');

async function rewritten(port: number): Promise<void> {
  for (const deadline = Date.now() + REWRITE_MS; Date.now() < deadline; await sleep(50)) {
    const info = await ask(port, 'INFO persistence\r\n');
    if (/aof_rewrite_(in_progress|scheduled):1/.test(info)) continue;
    if (info.includes('aof_last_bgrewrite_status:ok')) return;
    break;
  }
  throw new Error('Redis did not rewrite its log');
}

/** Resolves when the append-only file has become one binary dump, the form that Redis loads fastest. */
export async function snapshotRedis({ port }: Place): Promise<void> {
  await rewritten(port);
  const answer = await ask(port, 'BGREWRITEAOF\r\n');
  if (!answer.startsWith('+')) throw new Error(`Redis answered ${answer}`);
  await rewritten(port);
}
